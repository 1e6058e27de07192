"""Conditions, isolation from the user's R session, threads, and availability."""

import collections
import re
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pystmomo import bridge
from pystmomo.bridge import locate
from pystmomo.errors import DataError, EngineWarning, RError, RUnavailableError

pytestmark = pytest.mark.r


def test_an_error_carries_rs_message_and_leaves_r_usable(run):
    with pytest.raises(RError, match=r"probe_run\(\): no luck \(R had warned: a hint\)"):
        run('warning("a hint"); stop("no luck")')
    assert run("1 + 1") == 2


def test_stop_data_raises_a_data_error(run):
    with pytest.raises(DataError, match="^Age 3 is odd.$"):
        run('stop_data("Age 3 is odd.")')


def test_only_our_functions_can_be_called():
    with pytest.raises(RError, match=r"nchar\(\): no function of this name"):
        bridge.call("nchar", "a")


def test_endless_recursion_is_an_error_and_no_crash(run):
    with pytest.raises(RError, match="recursion|stack"):
        run("f <- function() f(); f()")


def test_each_warning_is_reissued_once_at_the_users_line(run):
    with pytest.warns(EngineWarning) as caught:
        assert run('for (i in 1:60) warning("did not\n converge"); warning("other"); 5') == 5
    assert [str(w.message) for w in caught] == ["R warned: did not converge", "R warned: other"]
    assert caught[0].filename.endswith("conftest.py")


def test_r_code_can_handle_its_own_warnings(run):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert run('suppressWarnings(as.numeric("x")); 1') == 1


def test_the_console_is_silent_and_given_back(run, capfd, caplog, monkeypatch):
    from rpy2 import rinterface
    from rpy2.rinterface_lib import callbacks

    heard = []
    monkeypatch.setattr(callbacks, "consolewrite_print", heard.append)
    run('print(1); message("m"); cat("e", file = stderr()); try(stop("t")); NULL')
    assert (heard, caplog.records, *capfd.readouterr()) == ([], [], "", "")
    rinterface.baseenv["cat"]("mine")
    assert heard == ["mine"]


def test_the_users_objects_are_not_seen_and_ours_do_not_leak(run, as_user):
    as_user("sum <- function(...) -1; theirs <- 1; NULL")
    try:
        assert run("sum(1:3)") == 6
        assert not run('exists("theirs")')[0]
        assert not as_user('exists("stop_data")')[0]
    finally:
        as_user("rm(sum, theirs)")


def test_the_users_options_neither_apply_nor_change(run):
    from rpy2.rinterface import evalr

    evalr('saved <- options(OutDec = ",", warn = 2, contrasts = c("contr.sum", "contr.poly"))')
    try:
        assert run("paste(0.5)") == ["0.5"]
        assert run("colnames(stats::model.matrix(~f, list(f = gl(2, 1))))")[1] == "f2"
        assert evalr("paste(0.5)")[0] == "0,5"
    finally:
        evalr("options(saved); rm(saved)")


def test_no_two_scripts_define_the_same_name():
    names = collections.Counter(
        name
        for path in locate.scripts_folder().glob("*.R")
        for name in re.findall(r"^([\w.]+) <- ", path.read_text(encoding="utf-8"), re.MULTILINE)
    )
    assert "stop_data" in names
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.usefixtures("probes")
def test_threads_get_their_own_answers():
    def work(seed):
        stream = bridge.RandomStream(seed)
        held = [bridge.call("probe_draw", 50, stream=stream, raw=True) for _ in range(10)]
        return np.concatenate(bridge.call("probe_echo", held))

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, range(12)))
    np.testing.assert_array_equal(together, [work(seed) for seed in range(12)])


def test_a_dropped_raw_object_is_released_inside_the_next_call(run):
    from rpy2.rinterface import evalr

    evalr("freed <- FALSE")
    held = run(
        'e <- new.env(); reg.finalizer(e, function(e) assign("freed", TRUE, globalenv())); e',
        raw=True,
    )
    del held
    assert not evalr("gc(); freed")[0]
    run("NULL")
    assert evalr("gc(); local({answer <- freed; rm(freed, envir = globalenv()); answer})")[0]


def test_versions_are_rs_own(run):
    found = bridge.versions()
    assert list(found) == ["R", "rpy2", "StMoMo", "gnm"]
    assert found["R"] == locate.find_r().version
    assert [found["gnm"]] == run('utils::packageDescription("gnm")$Version')
    assert bridge.versions("stats")["stats"] == found["R"]


def test_a_missing_package_is_named_with_its_fix():
    assert not bridge.available("gnm", "noSuchPackage")
    with pytest.raises(RUnavailableError, match="noSuchPackage is not installed.*install.packages"):
        bridge.require("noSuchPackage")
    assert bridge.available()


def test_r_can_be_switched_off_even_while_it_runs(monkeypatch):
    assert bridge.available()
    monkeypatch.setenv("PYSTMOMO_NO_R", "1")
    assert not bridge.available()
    for use in (bridge.require, bridge.versions, lambda: bridge.call("bridge_r_version")):
        with pytest.raises(RUnavailableError, match="PYSTMOMO_NO_R"):
            use()
    monkeypatch.setenv("PYSTMOMO_NO_R", "0")
    assert bridge.available()
