import numpy as np
import pandas as pd
import pytest

import pystmomo as ps


def named(figure):
    figure.canvas.draw()
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)
    return figure.axes


def test_survival_and_life_expectancy_draw_their_numbers(fit):
    forecast, paths = fit.forecast(30), fit.simulate(50, 30, seed=1)
    (ax,) = named(ps.plot_survival({"central": forecast, "paths": paths}, 65))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), ps.survival(forecast, 65))
    np.testing.assert_allclose(ax.lines[1].get_ydata(), ps.survival(paths, 65).median())

    (ax,) = named(ps.plot_life_expectancy(forecast, 65, kind="cohort", term=25))
    drawn = pd.Series(*ax.lines[0].get_data()[::-1]).dropna()
    assert (drawn.index[0], drawn.index[-1]) == (1961, 2017)
    assert drawn[2000] == ps.life_expectancy(forecast, 65, 2000, kind="cohort", term=25)
    with pytest.raises(ps.DataError, match="close_ages"):
        ps.plot_life_expectancy(forecast, 65)


def test_products_capital_and_ruin_mark_their_figures(fit):
    annuity, paths = ps.Annuity(65, 25), fit.simulate(200, 25, seed=1)
    _, right = named(annuity.plot({"paths": paths, "central": fit.forecast(25)}, 0.04))
    assert right.lines[0].get_xdata()[0] == annuity.value(fit.forecast(25), 0.04)
    assert right.patches[0].get_data().values.sum() == pytest.approx(100)

    _, right = named(annuity.plot(fit.forecast(25), 0.04))
    assert right.patches[0].get_width() == annuity.value(fit.forecast(25), 0.04)

    capital = ps.longevity_capital(paths, annuity, 0.04)
    marks = [line.get_xdata()[0] for line in named(capital.plot())[0].lines]
    assert marks == [capital.best_estimate, capital.stressed, capital.expected_shortfall]
    shock = ps.longevity_capital(fit, annuity, 0.04, "shock")
    assert named(shock.plot())[0].patches[1].get_width() == shock.stressed

    lives = pd.DataFrame({"sex": ["male"], "age": 65, "count": 100, "amount": 1})
    book = ps.Portfolio(lives, term=25)
    (ax,) = named(book.plot(paths))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), book.cash_flows(paths).median())
    result = ps.ruin(book, paths, paths, 0.04, seed=1)
    assert named(result.plot())[0].lines[1].get_xdata()[0] == result.severity


@pytest.mark.parametrize("kind", ["net_liability", "values", "survival"])
def test_unisex_pricing_has_a_panel_for_each_product(french_fits, kind):
    paths = {sex: fit.simulate(50, 10, seed=1) for sex, fit in french_fits.items()}
    products = {"pension": ps.Annuity(65, 10), "cover": ps.TermInsurance(40, 10)}
    axes = named(ps.unisex_pricing(paths, products, 0.03, [0.25, 0.75]).plot(kind))
    assert [ax.get_title() for ax in axes] == list(products)
    assert len(axes[-1].get_legend().get_texts()) == 3
