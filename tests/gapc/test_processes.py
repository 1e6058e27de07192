"""The fitted index processes, and a fit's start from a simpler one."""

import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pystmomo as ps
from support.cases import ENGINES, england, small

PLAIN_R = """
suppressMessages(library(StMoMo))
ages <- 70:84
years <- 1990:2011
made <- fit(m6("log"), data = EWMaleData, ages.fit = ages, years.fit = years,
            wxt = genWeightMat(ages, years, clip = 3), verbose = FALSE)
future <- forecast(made, h = 2, gc.order = c(1, 0, 1))
walk <- future$kt.f$model
cat(format(c(walk$drift, diag(walk$sigma), cov2cor(walk$sigma)[1, 2],
             coef(future$gc.f$model), future$gc.f$model$sigma2), digits = 15))
"""


@pytest.mark.r
def test_processes_are_those_of_plain_r():
    done = subprocess.run(["Rscript", "-e", PLAIN_R], capture_output=True, text=True, check=True)
    expected = np.array(done.stdout.split()[-9:], dtype=float)
    # Two optimisers stop at slightly different points of the ARIMA's likelihood.
    for engine, tolerance in ("stmomo", 1e-6), ("native", 5e-3):
        fit = ps.M6("log").fit(small(), clip=3, engine=engine)
        table = fit.processes(cohort=ps.ARIMA(1, 0, 1))
        walk = table.loc[["kt[1]", "kt[2]"]]
        found = [*walk["drift"], *walk["sigma2"], table.loc["kt[1]", "correlation_kt[2]"]]
        found += list(table.loc["gc", ["ar1", "ma1", "mean", "sigma2"]])
        assert_allclose(found, expected, rtol=tolerance, atol=tolerance * 1e-2)
        assert table.loc["gc", "process"] == "ARIMA(1,0,1) with non-zero mean"


@pytest.mark.parametrize("engine", ENGINES)
def test_the_drift_across_a_gap_is_the_one_that_is_projected(engine):
    fit = ps.LeeCarter().fit(small(), exclude_years="2000:2002", offset=0.1, engine=engine)
    kt = fit.kt[1]
    table = fit.processes(period=ps.RandomWalk(gaps="span"))
    assert list(table.columns) == ["process", "drift", "sigma2"]
    assert table.loc["kt[1]", "drift"] == pytest.approx((kt[2011] - kt[1990]) / 21)
    with pytest.warns(ps.DataWarning, match="leaves out the change"):
        assert fit.processes().loc["kt[1]", "drift"] == pytest.approx(kt.diff().mean())


@pytest.mark.parametrize("engine", ENGINES)
def test_each_index_may_have_its_own_process(engine):
    fit = ps.CBD().fit(small(), engine=engine)
    table = fit.processes(period=[ps.ARIMA(0, 1, 0), ps.ARIMA(0, 1, 1, constant=False)])
    assert table.loc["kt[1]", "drift"] == pytest.approx(fit.kt[1].diff().mean(), rel=1e-4)
    assert table[["drift", "ma1"]].isna().to_numpy().tolist() == [[False, True], [True, False]]


@pytest.mark.parametrize("engine", ENGINES)
def test_renshaw_haberman_starts_from_lee_carter_as_in_the_vignette(engine):
    window = {"ages": "55:89", "clip": 3}
    simpler = ps.LeeCarter().fit(england(), **window, engine="native")
    fit = ps.RenshawHaberman().fit(england(), **window, start=simpler, engine=engine)
    assert fit.converged and fit.deviance == pytest.approx(2884.86, abs=0.01)
    with pytest.raises(ps.DataError, match="less the cohort term"):
        ps.LeeCarter().fit(england(), **window, start=fit, engine=engine)


@pytest.mark.filterwarnings("ignore:.*Without start=, the search may do better")
def test_a_free_cohort_factor_starts_from_either_simpler_model():
    options = {"ages": "55:89", "clip": 3, "engine": "native"}
    free = ps.RenshawHaberman(cohort_age="free")
    for simpler in ps.LeeCarter(), ps.RenshawHaberman():
        start = simpler.fit(england(), **options)
        fit = free.fit(england(), **options, start=start)
        assert fit.loglik > start.loglik and fit.b0x.std() > 0


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("model", [ps.M6(), ps.M6("log"), ps.M8(xc=80)], ids=repr)
def test_a_linear_cohort_model_starts_from_cbd(model, engine):
    start = ps.CBD(model.link).fit(small(), clip=3, engine="native")
    fit = model.fit(small(), clip=3, start=start, engine=engine)
    unaided = model.fit(small(), clip=3, engine="native")
    assert fit.converged and fit.loglik == pytest.approx(unaided.loglik, rel=1e-9)
