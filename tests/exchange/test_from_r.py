"""Objects made by plain StMoMo, in the states in which people save them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pystmomo as ps
from pystmomo.exchange.import_data import Options
from pystmomo.exchange.importing import read_whole
from pystmomo.gapc.custom import lost_constraint

pytestmark = pytest.mark.r

ROUNDING = 1e-11  # the same formula on the same parameters, in another order
SEARCH = 1e-6  # two optimisers at one maximum of the likelihood

# Plat's model as a user would write it, with regressions on uncentred cohorts.
USERS_PLAT = """
StMoMo("log", TRUE, c("1", function(x, ages) mean(ages) - x), "1",
  function(ax, bx, kt, b0x, gc, wxt, ages) {
    t <- seq_len(ncol(kt)); born <- (1 - max(ages)):(ncol(kt) - min(ages)); m <- mean(ages)
    f <- coef(lm(gc ~ born + I(born^2)))
    kt <- kt + rbind(f[2] * t + f[3] * (t^2 - 2 * m * t), 2 * f[3] * t)
    level <- rowMeans(kt)
    list(ax = ax + f[1] - f[2] * ages + f[3] * ages^2 + drop(bx %*% level), bx = bx,
         kt = kt - level, b0x = b0x, gc = gc - f[1] - f[2] * born - f[3] * born^2)
  })"""
# Lee-Carter's terms, with b scaled to unit length.
UNIT_LENGTH = """
StMoMo(constFun = function(ax, bx, kt, b0x, gc, wxt, ages) {
  size <- sqrt(sum(bx^2)) * sign(sum(bx)); level <- mean(kt)
  list(ax = ax + level * bx[, 1], bx = bx / size, kt = (kt - level) * size, b0x = b0x, gc = gc)
})"""
STANDARD = {
    "lc()": ps.LeeCarter(),
    "lc('logit', 'first')": ps.LeeCarter("logit", "first"),
    "lc(const = 'last')": ps.LeeCarter(constraint="last"),
    "rh(approxConst = TRUE)": ps.RenshawHaberman(approx_constraint=True),
    "apc()": ps.APC(),
    "cbd('log')": ps.CBD("log"),
    "m6()": ps.M6(),
    "m7()": ps.M7(),
    "m8(xc = 90.1)": ps.M8(xc=90.1),
    USERS_PLAT: ps.Plat(reduced=True),
}


@pytest.fixture(scope="module")
def m6(r):
    r("six <- quick(m6(), wxt = clipped); sixes <- bootstrap(six, 3, 'residual'); NULL")
    return ps.from_r("six")


@pytest.mark.parametrize("code", STANDARD, ids=lambda code: code.strip()[:16])
def test_a_standard_fit_is_recognised_with_its_numbers(r, code):
    r(f"x <- quick({code}, wxt = clipped); NULL")
    fit = ps.from_r("x")
    assert fit.model == STANDARD[code] == ps.from_r(r("x$model", raw=True))
    assert (fit.converged, fit.engine, fit.clip, fit.offset) == (True, "stmomo", 3, None)
    assert fit.data.name == "England and Wales, males"
    assert [fit.loglik, fit.deviance, fit.npar, fit.nobs] == list(
        r("with(x, c(loglik, deviance, npar, nobs))")
    )
    assert_array_equal(fit.kt.T, r("x$kt"))
    assert_array_equal(fit.fitted(), r("fitted(x, type = 'rates')"))
    assert_allclose(fit.residuals(), r("residuals(x)$residuals"), rtol=ROUNDING)
    assert_allclose(fit.forecast(5).rates, r("forecast(x, h = 5)$rates"), rtol=ROUNDING)
    assert fit.refit(engine="native").loglik == pytest.approx(fit.loglik, rel=SEARCH)


def test_models_on_their_own(r):
    assert ps.from_r(r("rh('logit', 'NP')", raw=True)) == ps.RenshawHaberman("logit", "free")
    assert ps.from_r(ps.to_r(ps.Plat())) == ps.Plat()
    r("x <- StMoMo('logit', FALSE, c('1', function(x, ages) x - 72)); NULL")
    with pytest.raises(ps.DataError, match="give the ages"):
        ps.from_r("x")
    model = ps.from_r("x", ages="70:81")
    assert model.constraint is None
    assert_array_equal(model.period_age[1], np.arange(70, 82) - 72)


def test_another_constraint_makes_a_custom_model(r):
    r(f"x <- quick({UNIT_LENGTH}); NULL")
    fit = ps.from_r("x")
    assert isinstance(fit.model, ps.GAPC) and fit.model.constraint is lost_constraint
    assert_allclose(
        fit.forecast(3, engine="native").rates, r("forecast(x, h = 3)$rates"), rtol=ROUNDING
    )
    with pytest.raises(ps.DataError, match="model="):
        fit.bootstrap(2, seed=1)
    assert fit.bootstrap(2, seed=1, model=ps.LeeCarter(), engine="native").converged.all()


def test_functions_that_no_longer_run_do_not_matter(r):
    r(
        """pivot <- 77
        same <- function(ax, bx, kt, b0x, gc, wxt, ages) list(bx = bx, kt = kt + 0 * pivot)
        x <- quick(StMoMo("log", FALSE, c("1", function(x, ages) x - pivot), NULL, same))
        rm(pivot)"""
    )
    fit = ps.from_r("x")
    assert fit.model.constraint is lost_constraint
    assert_array_equal(fit.model.period_age[1], np.arange(70, 82) - 77)


def test_a_logit_fit_to_central_exposures_keeps_its_numbers(r, data):
    r("x <- quick(cbd(), small); NULL")
    with pytest.warns(ps.DataWarning, match="logit link to central exposures.*too high"):
        fit = ps.from_r("x")
    assert "central exposures" in fit.summary() and fit.deviance == r("x$deviance")
    assert_array_equal(fit.data.exposures, data.exposures)
    assert "central exposures" in ps.from_r(ps.to_r(fit)).summary()
    assert fit.refit(engine="native").loglik == pytest.approx(fit.loglik, rel=SEARCH)
    expected = r("forecast(x, h = 2, jumpchoice = 'actual')$rates")
    assert_allclose(
        fit.forecast(2, jump_off="actual", engine="native").rates, expected, rtol=ROUNDING
    )


def test_descending_ages(r, data):
    r(
        """down <- small; down$ages <- 81:70
        down$Dxt <- small$Dxt[12:1, ]; down$Ext <- small$Ext[12:1, ]
        x <- quick(lc(), down); y <- quick(lc(), ages.fit = 81:70); NULL"""
    )
    right = ps.LeeCarter().fit(data, engine="native")
    assert ps.from_r("down").digest == data.digest
    assert r("y$deviance") > 100 * right.deviance
    with pytest.warns(ps.DataWarning, match="wrong deaths"):
        fits = ps.from_r("x"), ps.from_r("y")
    for fit in fits:
        assert fit.data.digest == data.digest
        assert fit.deviance == pytest.approx(right.deviance, rel=SEARCH)
        assert_allclose(fit.bx, right.bx, rtol=1e-4)  # parameters are flatter than the likelihood
    forecast = ps.from_r(r("forecast(x, h = 3, jumpchoice = 'actual')", raw=True))
    assert_allclose(forecast.rates, right.forecast(3, jump_off="actual").rates, rtol=1e-5)
    with pytest.raises(ps.DataError, match="from the wrong cells"):
        ps.from_r(r("bootstrap(y, 1)", raw=True))


def test_ages_picked_from_single_ages_are_not_groups(r):
    assert not ps.from_r(r("quick(lc(), ages.fit = c(70, 75, 80))", raw=True)).grid.grouped


def test_only_the_last_age_of_the_data_is_open(r):
    found = ps.from_r(
        r(
            """whole <- quick(cbd("log")); part <- quick(cbd("log"), ages.fit = 70:75)
            list(small = small, whole = whole, part = part, ahead = forecast(part, h = 2))""",
            raw=True,
        ),
        open_age=True,
    )
    assert [each.open_age for each in found.values()] == [True, True, False, False]
    assert_allclose(found["ahead"].q, 1 - np.exp(-r("forecast(part, h = 2)$rates")), ROUNDING)


@pytest.mark.parametrize("source", ["small", "exported"])
def test_ages_that_were_grouped_in_r(r, data, source):
    r(
        f"""x <- {source}; x$ages <- c(70, 74, 78); group <- rep(1:3, each = 4)
        x$Dxt <- rowsum(x$Dxt, group); x$Ext <- rowsum(x$Ext, group); NULL""",
        exported=ps.to_r(data),
    )
    for code in "x", "quick(cbd('log'), x)", "forecast(quick(cbd('log'), x), h = 2)":
        with pytest.warns(ps.DataWarning, match="the last as 78-81") as caught:
            assert ps.from_r(r(code, raw=True)).grid.widths.tolist() == [4, 4, 4]
        assert len(caught) == 1
    r("rownames(x$Dxt) <- c('70-73', '74-77', '78+')")
    fit = ps.from_r(r("quick(cbd('log'), x)", raw=True))
    assert fit.open_age and fit.grid.widths.tolist() == [4, 4, 1]


def test_labels_that_are_factors_and_tables_that_are_data_frames(r, data):
    r("x <- small; x$ages <- factor(x$ages); x$Dxt <- as.data.frame(x$Dxt); NULL")
    assert ps.from_r("x").digest == data.digest


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x <- small; x$Dxt <- t(x$Dxt); x$Ext <- t(x$Ext)", "Dxt is 20 by 12.*12 by 20"),
        ("x <- six; x$kt <- t(x$kt)", "kt is 20 by 2"),
        ("x <- simulate(six, 3, h = 2); x$rates <- aperm(x$rates)", "rates is 3 by 2 by 12"),
        ("x <- forecast(six, 4); x$rates <- x$rates[, 1:2]; x$years <- 2012:2013", "changed in R"),
        ("x <- forecast(six, 4); x$rates <- x$rates[, 3:4]; x$years <- 2014:2015", "changed in R"),
        ("x <- forecast(six, 4); x$rates <- x$rates[-1, ]; x$ages <- 71:81", "changed in R"),
    ],
)
def test_numbers_that_no_longer_match_their_labels_are_refused(r, m6, code, message):
    with pytest.raises(ps.DataError, match=message):
        ps.from_r(r(f"{code}; x", raw=True))


def test_a_missing_cell_has_no_weight_where_stmomo_misplaced_its_zero(r):
    r("y <- small; y$Dxt[2, 3] <- NA; x <- quick(cbd('log'), y, ages.fit = 81:70); NULL")
    with pytest.warns(ps.DataWarning, match="wrong deaths"):
        fit = ps.from_r("x")
    assert fit.converged and fit.nobs == r("x$nobs")
    assert fit.loglik == pytest.approx(r("as.numeric(logLik(x$fittingModel))")[0], rel=SEARCH)


def test_unlabelled_and_old_fits(r):
    with pytest.warns(ps.DataWarning, match="given no labels"):
        ps.from_r(r("quick(cbd('log'), NULL, Dxt = small$Dxt, Ext = small$Ext)", raw=True))
    # StMoMo 0.3 kept no data, and people drop fittingModel to save space.
    old = ps.from_r(r("x <- quick(cbd()); x$data <- x$fittingModel <- NULL; x", raw=True))
    assert (old.model, old.data.name, old.loglik) == (ps.CBD(), "", r("x$loglik"))


def test_fits_that_went_wrong(r):
    r("x <- quick(lc(), iterStart = 0, iterMax = 1); NULL")
    assert not r("x$conv")
    with pytest.warns(ps.ConvergenceWarning):
        fit = ps.from_r("x")
    with pytest.raises(ps.ConvergenceError, match="force=True"):
        fit.forecast(2)
    with pytest.warns(ps.ConvergenceWarning, match="project it regardless"):
        assert not r("y$conv", y=ps.to_r(fit))
    r("x[c('ax', 'bx', 'kt', 'loglik')] <- list(NULL); x$fail <- TRUE")
    with pytest.raises(ps.ConvergenceError, match="Element 'bad': This fit failed in R"):
        ps.from_r(r("list(data = small, bad = x)", raw=True))
    with pytest.raises(ps.DataError, match="its kt has 19 values"):
        ps.from_r(r("x <- quick(lc()); x$kt <- x$kt[, -1]; x", raw=True))


def test_missing_cells_and_weights_are_understood(r, data):
    r(
        """holed <- small; holed$Dxt[3, 4] <- NA; holed$Ext[5, 6] <- 0; holed$Ext[7, 8] <- NA
        w <- genWeightMat(small$ages, small$years, 2, zeroCohorts = 1925); w[, "2000"] <- 0
        x <- quick(apc(), holed, wxt = w); NULL"""
    )
    fit = ps.from_r("x")
    assert (fit.nobs, fit.loglik) == (r("x$nobs"), r("x$loglik"))
    assert "age 72 in 1995" in fit.summary().notes[0]
    weighting = fit.cells.weighting
    assert (weighting.clip, weighting.exclude_years, weighting.exclude_cohorts) == (
        2,
        (2000,),
        (1925,),
    )
    next_year = [table[2011].to_frame(2012) for table in (data.deaths, data.exposures)]
    with pytest.warns(ps.DataWarning, match="zero weight"):
        longer = fit.extend(ps.MortalityData(*next_year), engine="native")
    assert longer.weights[2012].tolist() == [0, 0] + [1] * 10


def test_an_offset(r):
    r("x <- quick(cbd('log'), oxt = (1:12) / 50); NULL")
    fit = ps.from_r("x")
    with pytest.raises(ps.DataError, match="had an offset"):
        fit.forecast(2)
    with pytest.warns(ps.DataWarning, match="projected it with none"):
        ps.from_r(r("forecast(x, h = 2)", raw=True))
    forecast = ps.from_r(r("forecast(x, h = 2, oxt = (1:12) / 50)", raw=True))
    assert_allclose(forecast.rates, fit.forecast(2, offset=fit.offset[2011]).rates, rtol=ROUNDING)


def test_a_bootstrap(r, m6):
    boot = ps.from_r("sixes")
    assert (boot.n, boot.kind, boot.converged.all(), boot.fit.loglik) == (
        3,
        "residual",
        True,
        m6.loglik,
    )
    assert_array_equal(boot[2].kt.T, r("sixes$bootParameters[[3]]$kt"))
    expected = r("simulate(sixes, nsim = 2, h = 3, seed = 4)$rates").transpose(2, 0, 1)
    assert_allclose(boot.simulate(2, 3, seed=4).to_numpy(), expected, rtol=ROUNDING)
    r("x <- sixes; x$bootParameters[[2]][c('bx', 'kt', 'b0x', 'gc')] <- list(NULL)")
    with pytest.warns(ps.ConvergenceWarning, match="1 of 3"):
        assert ps.from_r("x").converged.tolist() == [True, False, True]
    with pytest.raises(ps.DataError, match="parameters but no data"):
        ps.from_r(r("sixes$bootParameters[[1]]", raw=True))


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ("h = 1", {}),
        (
            "h = 4, jumpchoice = 'actual', kt.lookback = 9",
            {"jump_off": "actual", "period": ps.RandomWalk(lookback=9)},
        ),
        (
            """h = 3, kt.method = 'iarima', kt.order = rbind(c(1, 1, 0), c(0, 1, 1)),
            gc.order = c(1, 0, 0), gc.include.constant = FALSE, gc.lookback = 20""",
            {
                "period": [ps.ARIMA(1, 1, 0), ps.ARIMA(0, 1, 1)],
                "cohort": ps.ARIMA(1, 0, 0, constant=False, lookback=20),
            },
        ),
    ],
)
def test_projections(r, m6, tmp_path, arguments, options):
    def read(code):
        r(f"x <- {code}; saveRDS(x, path)", path=tmp_path / "x.rds")
        whole = read_whole(tmp_path / "x.rds", Options())
        assert whole.options.items() >= options.items() if options else whole.options
        return whole.result

    forecast = read(f"forecast(six, level = c(50, 99), {arguments})")
    horizon = len(forecast.years)
    ours = m6.forecast(horizon, level=(0.5, 0.99), **options)
    assert_array_equal(forecast.rates, r("x$rates").reshape(12, horizon))
    assert forecast.summary().facts == ours.summary().facts
    assert_allclose(forecast.intervals().iloc[:, 1:], ours.intervals().iloc[:, 1:], rtol=1e-9)
    annuity = ps.Annuity(72, horizon)
    assert annuity.value(forecast, 0.03) == pytest.approx(annuity.value(ours, 0.03), rel=ROUNDING)
    if horizon == 1:  # StMoMo cannot simulate one year
        return
    for name, source in ("six", m6), ("sixes", ps.from_r("sixes")):
        paths = read(f"simulate({name}, nsim = 2, seed = 1, {arguments})")
        ours = source.simulate(2, horizon, seed=1, **options)
        assert_array_equal(paths.to_numpy(), r("x$rates").transpose(2, 0, 1))
        assert paths.kt.equals(ours.kt) and paths.gc.equals(ours.gc)
        assert paths.basis.cohort.process == ours.basis.cohort.process
        cells = np.indices(paths.grid.shape, sparse=True)
        assert_allclose(
            paths.source.predictor.rates(slice(None), *cells), paths.to_numpy(), rtol=ROUNDING
        )


def test_a_bootstrap_whose_refits_may_have_failed(r):
    fit = ps.RenshawHaberman().fit(
        ps.load_example("england_wales"), "55:89", clip=3, engine="native"
    )
    r("y <- bootstrap(x, 1); NULL", x=ps.to_r(fit))
    with pytest.warns(ps.ConvergenceWarning, match="does not record which refits converged"):
        assert ps.from_r("y").fit.model == ps.RenshawHaberman()


def test_projections_that_stmomo_gets_wrong(r):
    r("w <- clipped; w[, '2000'] <- 0; x <- forecast(quick(cbd(), wxt = w), 2, level = 99.9); NULL")
    with pytest.warns(ps.DataWarning, match="leaves out the change across 2000"):
        assert ps.from_r("x").level == (0.999,)
    r("x <- quick(apc(), wxt = genWeightMat(small$ages, small$years, 3, zeroCohorts = 1935)); NULL")
    with pytest.warns(ps.DataWarning, match="missing, zero or impossible at age 77 in 2012"):
        ps.from_r(r("forecast(x, h = 2)", raw=True))
    with pytest.raises(ps.DataError, match="gap, from 1995 to 2000"):
        ps.from_r(r("forecast(quick(cbd(), years.fit = seq(1995, 2010, 5)), h = 2)", raw=True))


def test_demogdata(r):
    r(
        """rate <- matrix(1:8 / 100, 4); rownames(rate) <- c("0", "1-4", "5-9", "10+")
        pop <- rate * 0 + 1000; rate[4, 2] <- NA; pop[4, 2] <- 0
        x <- structure(class = "demogdata", list(
          type = "mortality", label = "Example", year = 2000:2001, age = c(0, 1, 5, 10),
          rate = list(female = rate, male = 2 * rate), pop = list(female = pop, male = pop)))
        NULL"""
    )
    males = ps.from_r("x", sex="M")
    assert (males.name, males.open_age, males.grid.widths.tolist()) == (
        "Example, males",
        True,
        [1, 4, 5, 1],
    )
    assert_array_equal(males.deaths, r("StMoMoData(x, 'male')$Dxt"))
    assert ps.from_r(r("StMoMoData(x, 'male')", raw=True), open_age=True).digest == males.digest
    assert isinstance(
        ps.from_r(r("y <- x; y$pop <- NULL; y", raw=True), sex="female"), ps.RateTable
    )
    for code, sex, message in [
        ("x", None, "'female', 'male'. Choose one with sex="),
        ("x", "total", "None is 'total'"),
        ("y <- x; y$type <- 'fertility'; y", "male", "of type 'fertility'"),
        ("small", "female", "only the series 'male'"),
    ]:
        with pytest.raises(ps.DataError, match=message):
            ps.from_r(r(code, raw=True), sex=sex)


def test_what_is_not_an_object_of_stmomos(r, m6):
    for obj, message in [
        ({"ax": [1.0]}, "name of the R variable"),
        (r("unclass(six)", raw=True), "lost their class"),
        ("no such thing", "no variable named 'no such thing'"),
        ("data", "no variable named 'data'"),
        ("clipped", "of class matrix"),
        (r("list(six)", raw=True), "without names"),
        (3, "not int"),
    ]:
        with pytest.raises(ps.DataError, match=message):
            ps.from_r(obj)


@pytest.mark.parametrize("method", ["gzip", "bzip2", "xz"])
def test_a_damaged_file_is_never_read_as_other_numbers(r, data, tmp_path, method):
    path = tmp_path / "data.rds"
    r("saveRDS(small, path, compress = method)", path=path, method=method)
    sound = path.read_bytes()
    assert ps.read_rds(path).digest == data.digest
    # Plain R reads most of these gzip files without a word, and returns other deaths.
    flipped = [sound[:i] + bytes([sound[i] ^ 1]) + sound[i + 1 :] for i in range(300, 1300, 50)]
    for damaged in *flipped, sound[:-4], sound[:500]:
        path.write_bytes(damaged)
        with pytest.raises(ps.DataError, match="is damaged"):
            ps.read_rds(path)


def test_files(r, m6, tmp_path):
    path = tmp_path / 'fits "é".rds'
    r("saveRDS(list(M6 = six, data = small), path)", path=path)
    found = ps.read_rds(path)
    assert found["M6"].loglik == m6.loglik and found["data"].exposure_type == "central"
    r("saveRDS(small, path, compress = FALSE)", path=path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(ps.DataError, match="damaged, or is not an .rds"):
        ps.read_rds(path)
    r("save(six, file = path)", path=path)
    with pytest.raises(ps.DataError, match=r"save\(\), not by saveRDS"):
        ps.read_rds(path)
    with pytest.raises(FileNotFoundError):
        ps.read_rds(tmp_path / "absent.rds")
