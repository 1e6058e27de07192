import numpy as np
import pytest

import pystmomo as ps


def annuity(m):
    return np.exp(-np.multiply.outer(m, np.arange(1, 11))) @ 1.03 ** -np.arange(1.0, 11)


@pytest.mark.parametrize("table_share", [0.5, 0.3])
def test_closed_form(table, scaled, table_share):
    male, female = np.array([0.04, 0.05, 0.09]), np.array([0.01, 0.02, 0.06])
    paths = {"male": scaled(table(1.0), male).q, "female": scaled(table(1.0), female)}
    result = ps.unisex_pricing(
        paths, {"a": ps.Annuity(65, 10)}, 0.03, 0.25, table_share=table_share
    )
    premium = annuity(table_share * 0.06 + (1 - table_share) * 0.03)
    assert result.premiums["a"] == pytest.approx(premium, rel=1e-12)
    expected = (0.25 * annuity(male) + 0.75 * annuity(female)) / premium - 1
    np.testing.assert_allclose(result.net_liability["a"], expected, atol=1e-12)
    np.testing.assert_allclose(result.values["female", "a"], annuity(female))


def test_six_products_in_three_mixes_move_as_li_et_al_found(french_fits):
    paths = {sex: fit.simulate(500, 30, seed=1) for sex, fit in french_fits.items()}
    products = {
        f"{kind.__name__} {age}": kind(age, term)
        for kind in (ps.Annuity, ps.TermInsurance)
        for age, term in [(30, 10), (40, 20), (60, 30)]
    }
    result = ps.unisex_pricing(paths, products, 0.03, male_share=[0.25, 0.5, 0.75])
    assert list(result.net_liability[0.25].columns) == list(products)
    means = result.summary()["mean"]
    assert list(np.sign(means[0.25])) == [1, 1, 1, -1, -1, -1]
    assert list(np.sign(means[0.75])) == [-1, -1, -1, 1, 1, 1]
    assert (means[0.5].abs() < means[0.25].abs()).all()


def test_bad_input(table, scaled):
    paths, products = scaled(table(0.05), [1, 2]), {"a": ps.Annuity(65, 10)}
    both = {"male": paths, "female": paths}
    for arguments, message in [
        (({"male": paths}, products, 0.03), "both sexes"),
        ((both, [ps.Annuity(65)], 0.03), "dict by name"),
        ((both, {"a": 65}, 0.03), "must be an Annuity"),
        ((both, products, 0.03, 25), "male_share"),
        (
            (both | {"male": scaled(table(0.05, range(50, 91)), [1, 2])}, products, 0.03),
            "same ages",
        ),
    ]:
        with pytest.raises(ps.DataError, match=message):
            ps.unisex_pricing(*arguments)
