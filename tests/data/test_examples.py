import subprocess

import numpy as np
import pytest

import pystmomo as ps


@pytest.mark.r
def test_england_wales_equals_stmomo_to_the_last_bit(tmp_path):
    code = (
        "data(EWMaleData, package = 'StMoMo');"
        "writeBin(c(EWMaleData$Dxt, EWMaleData$Ext), commandArgs(TRUE)[1])"
    )
    subprocess.run(["Rscript", "-e", code, str(tmp_path / "bits")], check=True)
    deaths, exposures = np.fromfile(tmp_path / "bits").reshape(2, 51, 101)
    data = ps.load_example("england_wales")
    np.testing.assert_array_equal(data.deaths, deaths.T)
    np.testing.assert_array_equal(data.exposures, exposures.T)


def test_france_has_each_sex_and_an_open_age():
    male, female, total = (ps.load_example("france", sex) for sex in ("M", "Females", "both"))
    assert [male.name, female.name, total.name] == [
        "France, males",
        "France, females",
        "France, both sexes",
    ]
    assert total.grid.describe() == "ages 0-110+, years 1816-2006"
    # The source rounds each exposure to two decimals.
    np.testing.assert_allclose(male.exposures + female.exposures, total.exposures, atol=0.011)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["spain"], "'england_wales', 'france'"),
        (["england_wales", "female"], "males only"),
        (["france", "x"], "sex must be"),
    ],
)
def test_a_wrong_choice_lists_the_right_ones(arguments, message):
    with pytest.raises(ps.DataError, match=message):
        ps.load_example(*arguments)
