import pickle
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pystmomo import bridge
from pystmomo.bridge import RandomStream, locate
from pystmomo.errors import DataError, RError


@pytest.fixture
def r(probes):
    """Evaluate R outside the bridge, and put the default generators back afterwards."""
    from rpy2.rinterface import evalr

    yield evalr
    evalr('RNGkind("default", "default", "default"); rm(.Random.seed)')


def draw(stream, n=3):
    return bridge.call("probe_draw", n, stream=stream)


@pytest.mark.r
def test_a_stream_is_plain_rs_whatever_the_users_generators(r):
    code = 'set.seed(7); for (i in 1:2) cat(sprintf("%a", c(rnorm(3), sample.int(1000, 3))), "")'
    plain = subprocess.check_output([locate.find_r().rscript, "--vanilla", "-e", code], text=True)
    r('suppressWarnings(RNGkind("Wichmann-Hill", "Ahrens-Dieter", "Rounding"))')
    stream = RandomStream(7)
    first = draw(stream)
    draw(RandomStream(8))
    r("runif(5)")
    assert [*first, *draw(stream)] == [float.fromhex(word) for word in plain.split()]


@pytest.mark.r
@pytest.mark.parametrize("stream", [None, RandomStream(1)], ids=["plain", "stream"])
@pytest.mark.parametrize("seeded", [True, False])
@pytest.mark.parametrize("ending", ["NULL", 'stop("no")'])
def test_the_global_state_is_left_alone(r, run, stream, seeded, ending):
    r('RNGkind("Knuth-TAOCP", "Kinderman-Ramage"); set.seed(3)')
    if not seeded:
        r("rm(.Random.seed)")
    look = 'paste(c(get0(".Random.seed"), RNGkind()), collapse = " ")'
    before = r(look)[0]
    try:
        run(f'set.seed(1, "Super-Duper"); stats::runif(1); {ending}', stream=stream)
    except RError:
        assert ending != "NULL"
    assert r(look)[0] == before


@pytest.mark.r
@pytest.mark.usefixtures("probes")
def test_copies_and_pickles_go_on_independently():
    stream = RandomStream(1)
    draw(stream)
    copy, pickled = stream.copy(), pickle.loads(pickle.dumps(stream))
    assert stream == copy == pickled != RandomStream(1)
    expected = draw(stream)
    assert stream != copy
    assert_array_equal(draw(copy), expected)
    assert_array_equal(draw(pickled), expected)
    assert stream == copy


@pytest.mark.r
def test_a_call_that_draws_nothing_or_fails_does_not_move_the_stream(run):
    stream = RandomStream(1)
    run("NULL", stream=stream)
    with pytest.raises(RError):
        run('stats::runif(1); stop("no")', stream=stream)
    assert stream == RandomStream(1) != RandomStream(2)


@pytest.mark.r
def test_a_state_holding_the_bits_of_na_survives(run):
    stream = RandomStream(1)
    run('assign(".Random.seed", replace(globalenv()$.Random.seed, 9, NA), globalenv()); NULL',
        stream=stream)  # fmt: skip
    assert run("which(is.na(globalenv()$.Random.seed))", stream=stream) == 9


@pytest.mark.parametrize("seed", [1.5, "1", None, True, 2**31, -(2**31)])
def test_a_seed_that_r_would_change_is_refused(seed):
    with pytest.raises(DataError, match="seed"):
        RandomStream(seed)


def test_a_numpy_seed_is_a_seed():
    assert RandomStream(np.int64(4)) == RandomStream(4)
