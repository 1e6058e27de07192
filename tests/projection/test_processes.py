import dataclasses

import numpy as np
import pytest

from pystmomo.errors import DataError
from pystmomo.projection.processes import ARIMA, AutoARIMA, RandomWalk


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RandomWalk(lookback=0), "lookback must be a whole number of at least 1"),
        (lambda: RandomWalk(gaps="fill"), "gaps must be one of 'skip', 'span'"),
        (lambda: ARIMA(-1, 1, 0), "p must be a whole number of at least 0"),
        (lambda: ARIMA(1, 0.5, 0), "d must be"),
        (lambda: ARIMA(1, 1, "0"), "q must be"),
        (lambda: ARIMA(1, 1, 0, constant="FALSE"), "constant must be True or False"),
        (lambda: ARIMA(1, 1, 0, lookback=2.5), "lookback must be"),
        (lambda: AutoARIMA(criterion="hqic"), "criterion must be one of"),
        (lambda: AutoARIMA(lookback=-3), "lookback must be"),
    ],
)
def test_bad_options_are_named(make, message):
    with pytest.raises(DataError, match=message):
        make()


def test_numpy_values_become_plain_ones():
    process = ARIMA(*np.array([1, 1, 0]), constant=np.True_, lookback=np.int64(20))
    assert [type(value) for value in dataclasses.astuple(process)] == [int, int, int, bool, int]


def test_processes_are_immutable_values():
    assert len({RandomWalk(), RandomWalk(), RandomWalk(gaps="span"), AutoARIMA()}) == 3
    with pytest.raises(dataclasses.FrozenInstanceError):
        ARIMA(1, 1, 0).p = 2
