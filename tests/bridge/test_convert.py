"""Values crossing the bridge, judged by R's own view of them. Copies are exact: no tolerances."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pystmomo import bridge
from pystmomo.errors import DataError, RError

pytestmark = [pytest.mark.r, pytest.mark.usefixtures("probes")]


@pytest.mark.parametrize(
    ("value", "seen"),
    [
        (None, "NULL"),
        (True, "TRUE"),
        (3, "3L"),
        (2.5, "2.5"),
        (float("nan"), "NA_real_"),
        (-float("inf"), "-Inf"),
        (-(2**31), "-2147483648"),  # as an integer this would be R's NA
        (2**40, "1099511627776"),
        ('a"); stop("', r'"a\"); stop(\""'),
        (np.float32(0.5), "0.5"),
        (np.uint8(7), "7L"),
        (np.bool_(False), "FALSE"),
        (np.str_("a"), '"a"'),
        (np.array(4.0), "4"),
        (np.array([1.0, np.nan, 5.0], dtype=">f8"), "c(1, NA, 5)"),
        (np.arange(10)[::-4], "c(9L, 5L, 1L)"),
        (np.array([True, False]), "c(TRUE, FALSE)"),
        (np.array(["a", "bc"]), 'c("a", "bc")'),
        (np.ma.masked_equal([1, 2, 4], 2), "c(1, NA, 4)"),
        (np.array([], dtype=int), "integer(0)"),
        ([], "list()"),
        ((1, "a", None), 'list(1L, "a", NULL)'),
        ({"a": None, "b": {"c": [1.0]}}, "list(a = NULL, b = list(c = list(1)))"),
    ],
)
def test_what_r_sees(value, seen):
    assert bridge.call("probe_deparse", value) == [seen]


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("2.5", np.array([2.5])),
        ("c(a = 1, b = NA, c = NaN, d = Inf)", np.array([1, np.nan, np.nan, np.inf])),
        ("1:3", np.array([1, 2, 3], dtype=np.int64)),
        ("c(1L, NA)", np.array([1, np.nan])),
        ("c(TRUE, FALSE)", np.array([True, False])),
        ("c(TRUE, NA)", np.array([1, np.nan])),
        ("matrix(c(1:5, NA), 2)", np.array([[1, 3, 5], [2, 4, np.nan]])),
        ("matrix(0, 0, 3)", np.empty((0, 3))),
        ("stats::ts(c(1, 2), start = 2000)", np.array([1.0, 2.0])),
    ],
)
def test_numbers_from_r(run, code, expected):
    found = run(code)
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("NULL", None),
        ('c("a", NA, "NA")', ["a", None, "NA"]),
        ("character()", []),
        ('factor(c("z", NA, "a"))', ["z", None, "a"]),
        (r'iconv("\u00e9", "UTF-8", "latin1")', ["é"]),
        ('list("a", NULL, list())', [["a"], None, []]),
        ('list(b = "x", a = list(c = NULL))', {"b": ["x"], "a": {"c": None}}),
    ],
)
def test_text_and_lists_from_r(run, code, expected):
    assert run(code) == expected


def test_an_empty_dict_stays_a_dict():
    assert bridge.call("probe_echo", {}) == {}


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [float, int])
def test_indices_keep_their_meaning(order, dtype):
    array = np.arange(24, dtype=dtype).reshape(2, 3, 4).copy(order)
    assert bridge.call("probe_element", array, 2, 1, 3) == array[1, 0, 2]
    assert_array_equal(bridge.call("probe_echo", array), array)


def test_arrays_share_no_memory_with_r():
    array = np.array([1.0, np.nan])
    before = array.tobytes()
    held = bridge.call("probe_echo", array, raw=True)
    assert array.tobytes() == before
    array[0] = 2
    bridge.call("probe_echo", held)[0] = 3
    assert bridge.call("probe_echo", held)[0] == 1


def test_na_is_a_quiet_nan(run):
    with np.errstate(invalid="raise"):
        assert np.isnan(run("NA_real_") + 1).all()


def test_arguments_keep_their_names_even_the_bridges_own():
    answer = bridge.call("probe_arguments", 1, None, name=2, seed=3, args=None, **{"a.b": 5})
    assert answer["names"] == ["", "", "name", "seed", "args", "a.b"]
    assert answer["count"] == 6


def test_a_raw_object_keeps_its_class_and_is_not_evaluated(run):
    fit = run('structure(list(f = sum), class = "fitStMoMo")', raw=True)
    assert list(fit.rclass) == ["fitStMoMo"]
    assert bridge.is_r_object(fit)
    assert not bridge.is_r_object(np.zeros(1))
    assert bridge.call("probe_deparse", run("quote(stop(1))", raw=True)) == ["stop(1)"]


@pytest.mark.parametrize("code", ["sum", "list(a = 1, a = 2)", "list(a = 1, 2)"])
def test_what_would_lose_information_is_refused(run, code):
    with pytest.raises(RError, match="raw=True"):
        run(code)


@pytest.mark.parametrize("value", [{1, 2}, np.array([1j]), {1: 2}, np.array([1, None])])
def test_unknown_types_are_refused(value):
    with pytest.raises(TypeError, match=" R"):
        bridge.call("probe_echo", value)


@pytest.mark.parametrize("value", ["a\0b", "\udce9", 2**70, np.array([2**53 + 1])])
def test_values_that_r_would_change_are_refused(value):
    with pytest.raises(DataError):
        bridge.call("probe_echo", value)


def test_text_and_file_names_survive_the_c_locale(fresh):
    code = """
        text = "Côte 日本"
        assert not run('l10n_info()[["UTF-8"]]')[0]
        assert bridge.call("probe_echo", {text: text}) == {text: [text]}
        Path("é.R").write_text(f'count <- function() nchar("{text}")', encoding="utf-8")
        bridge.call("bridge_source", [Path("é.R")])
        print(bridge.call("count"))
    """
    assert fresh(code, LC_ALL="C") == "[7]"
