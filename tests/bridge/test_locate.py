import pickle

import pytest

from pystmomo.bridge import locate
from pystmomo.errors import RUnavailableError


@pytest.fixture
def home(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "libR.so").touch()
    return tmp_path


@pytest.mark.parametrize(
    ("r", "rpy2", "message"),
    [
        ("4.4.3", "3.6.7", 'needs R 4.5.*R 4.4.3.*"rpy2<3.6"'),
        ("4.2.2", "3.6.10", "needs R 4.5"),
        ("4.6.0", "3.5.17", "needs rpy2 3.6.7.*no-cache-dir rpy2`"),
        ("4.2.2", "3.4.5", "too old"),
    ],
)
def test_a_mismatch_is_named_with_its_fix(home, r, rpy2, message):
    with pytest.raises(RUnavailableError, match=message) as caught:
        locate.check_embeddable(locate.Installation(home, r), rpy2)
    # Errors travel back from workers by pickle.
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("r", "rpy2"), [("4.2.2", "3.5.9"), ("4.4.3", "3.6.1"), ("4.5.0", "3.5.17"), ("4.6.1", "3.6.9")]
)
def test_versions_that_fit_are_accepted(home, r, rpy2):
    assert locate.check_embeddable(locate.Installation(home, r), rpy2) is None


def test_our_library_is_one_for_each_minor_version_unless_chosen(monkeypatch, tmp_path):
    monkeypatch.delenv("PYSTMOMO_R_LIBRARY", raising=False)
    assert locate.own_library("4.2.1") == locate.own_library("4.2.3") != locate.own_library("4.3.0")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYSTMOMO_R_LIBRARY", "mine")
    assert locate.own_library("4.2.1") == tmp_path / "mine"
