"""Whatever a table leaves unsaid is asked for or reported."""

import pandas as pd
import pytest

import pystmomo as ps

ENGLAND = ps.load_example("england_wales").select(years="2010:2011")


@pytest.mark.parametrize(
    "data",
    [
        ENGLAND.group_ages(5),  # the last group is age 100 alone
        ENGLAND.group_ages([0, 1, 2, 3, 10, 20]),
        ENGLAND.select(ages=[60, 65, 70]),
        ENGLAND.to_initial(),
        ps.load_example("france").select(years=2000).group_ages(10),
    ],
)
def test_a_long_frame_gives_back_its_groups(data):
    assert ps.MortalityData.from_frame(data.to_frame(), data.exposure_type).digest == data.digest


def test_initial_exposures_do_not_come_back_as_central_ones():
    with pytest.raises(ps.DataError, match="pass exposure_type='initial'"):
        ps.MortalityData.from_frame(ENGLAND.to_initial().to_frame())


def test_a_frame_that_was_cut_or_regrouped_is_read_as_it_now_is():
    frame = ENGLAND.group_ages([0, 1, 5, 50, 60]).to_frame()
    cut = ps.MortalityData.from_frame(frame[frame.age.between(1, 50)])
    assert cut.grid.widths.tolist() == [4, 45, 10]

    single = ENGLAND.select("60:69").to_frame()
    summed = single.assign(age=single.age // 5 * 5).groupby(["age", "year"], as_index=False).sum()
    summed.attrs = single.attrs  # as newer pandas does
    assert ps.MortalityData.from_frame(summed).grid.widths.tolist() == [5, 5]


def test_a_population_is_an_exposure_only_with_a_warning_or_by_choice(save):
    path = save("age,year,deaths,Pop\n65,2020,10,1000\n")
    with pytest.warns(ps.DataWarning, match="mid-year. Pass columns={'exposure': 'Pop'}"):
        assert ps.read_table(path).rates.loc[65, 2020] == 0.01
    assert ps.read_table(path, columns={"exposure": "Pop"}).rates.loc[65, 2020] == 0.01


def test_the_end_of_a_bare_last_group_is_reported(save):
    path = save("age,year,deaths,exposure\n75,2020,3,90\n80,2020,4,80\n85,2020,9,50\n")
    with pytest.warns(ps.DataWarning, match="the last as 85-89"):
        assert ps.read_table(path).grid.widths.tolist() == [5, 5, 5]
    assert ps.read_table(path, open_age=True).grid.widths.tolist() == [5, 5, 1]


def test_probabilities_at_specimen_ages_are_not_silently_five_year_ones(save):
    with pytest.warns(ps.DataWarning, match="whole group, not in one year"):
        ps.read_rates(save("age,qx\n60,0.006\n65,0.011\n70+,1\n"), scale="q", year=2020)
    with pytest.warns(ps.DataWarning, match="whole group, not in one year"):
        ps.RateTable(pd.DataFrame({2020: [0.006, 0.011]}, [60, 65]), "q")
    labelled = ps.RateTable(pd.DataFrame({2020: [0.03, 0.05]}, ["60-64", "65-69"]), "q")
    assert ps.survival(labelled, 60)[65] == pytest.approx(0.97)


@pytest.mark.parametrize(
    "unit",
    ["Rates in %", "qx (%)", "Rates (‰)", "1000 qx", "qx * 1000", "rate_per_1000", "per 100k"],
)
@pytest.mark.parametrize("head", ["{}\nage,q\n", "age,{}\n"])
def test_a_unit_of_rates_in_a_title_or_a_column_name_must_be_passed(save, head, unit):
    path = save(head.format(unit) + "30,0.5\n31,0.75\n")
    options = {"scale": "q", "year": 2020, "columns": {"rate": "q" if head[0] == "{" else unit}}
    with pytest.raises(ps.DataError, match="per="):
        ps.read_rates(path, **options)
    assert ps.read_rates(path, per=1000, **options).rates.loc[30, 2020] == 0.0005


def test_a_percentage_that_is_no_unit_is_passed_over(save):
    path = save("Basis: 95% of the standard table\nage,qx\n30,0.0005\n")
    assert ps.read_rates(path, scale="q", year=2020).rates.loc[30, 2020] == 0.0005


def test_a_column_in_thousands_is_reported(save):
    path = save("age,year,deaths,Lives (thousands)\n65,2020,1,1000\n")
    with pytest.warns(ps.DataWarning, match="thousands"):
        ps.read_table(path, columns={"exposure": "Lives (thousands)"})
