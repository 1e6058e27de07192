"""Starting R, each time in a new process."""

from pathlib import Path

import pytest

from pystmomo.bridge import locate

pytestmark = pytest.mark.r

EXPLAIN = """
    assert not bridge.available()
    try:
        bridge.require()
    except RUnavailableError as error:
        print(error)
"""


def test_importing_the_bridge_starts_nothing(fresh):
    code = """
        assert not bridge.is_r_object(1)
        print([name for name in sys.modules if "rpy2" in name])
    """
    assert fresh(code) == "[]"


def test_starting_r_leaves_the_process_as_it_was(fresh):
    code = """
        import locale, signal
        signal.signal(signal.SIGINT, lambda *_: None)
        def state():
            names = "LD_LIBRARY_PATH", "R_PROFILE_USER", "R_DEFAULT_PACKAGES", "R_VSIZE"
            variables = [os.environ.get(name) for name in names]
            return locale.setlocale(locale.LC_ALL), signal.getsignal(signal.SIGINT), variables
        before = state()
        assert "package:stats" in run("search()")
        assert state() == before, (state(), before)
        print(*run("tempdir()"))
    """
    folder = fresh(code, LANG="C.UTF-8", LC_ALL=None, LD_LIBRARY_PATH=None)
    assert "Rtmp" in folder
    assert not Path(folder).exists()


@pytest.mark.parametrize(("given", "megabytes"), [(None, 128), ("300M", 300)])
def test_r_gets_a_roomy_heap_unless_the_user_sets_one(fresh, given, megabytes):
    trigger = fresh("""print(*run("gc()[2, 4]"))""", R_VSIZE=given)
    assert float(trigger) == pytest.approx(megabytes, abs=1)


def test_the_users_profile_is_read_but_not_the_working_directorys(fresh, tmp_path):
    (tmp_path / ".Rprofile").write_text('cat("- Project loaded.\\n"); file.create("ran"); q()')
    (tmp_path / ".RData").write_text("R would stop at this.")
    home = tmp_path / "home"
    home.mkdir()
    (home / ".Rprofile").write_text('cat("Hello"); options(mine = "yes"); stop("a typo")')
    code = """
        import warnings
        with warnings.catch_warnings(record=True, action="always") as caught:
            print(*run('getOption("mine")'))
        assert ["a typo" in str(warning.message) for warning in caught] == [True]
    """
    assert fresh(code, HOME=home, R_PROFILE_USER=None) == "yes"
    assert not (tmp_path / "ran").exists()


def test_a_notice_raised_as_an_error_does_not_make_r_unavailable(fresh, tmp_path):
    (tmp_path / "profile.R").write_text('stop("a typo")')
    code = 'print(bridge.available("stats"))'
    assert fresh(code, R_PROFILE_USER=tmp_path / "profile.R", PYTHONWARNINGS="error") == "True"


def test_a_wrong_r_home_is_an_error_and_no_crash(fresh, tmp_path):
    assert "Unset R_HOME" in fresh(EXPLAIN, R_HOME=tmp_path)


def test_without_r(fresh, tmp_path):
    assert fresh(EXPLAIN, R_HOME=None, PATH=tmp_path).startswith("R was not found. Install R")


def test_a_missing_or_foreign_libr_is_an_error_and_no_crash(fresh, tmp_path):
    r = locate.find_r()
    home = tmp_path / "R"
    (home / "lib").mkdir(parents=True)
    for part in ("bin", "etc", "library"):
        (home / part).symlink_to(r.home / part)
    assert "no shared library (libR)" in fresh(EXPLAIN, R_HOME=home)
    (home / "lib" / "libR.so").write_text("not the library that rpy2 was built with")
    assert "--force-reinstall" in fresh(EXPLAIN, R_HOME=home)


def test_an_rpy2_that_fails_on_import_is_explained(fresh, tmp_path):
    (tmp_path / "rpy2.py").write_text("raise ImportError('undefined symbol: R_getVar')")
    message = fresh(EXPLAIN)
    assert "undefined symbol: R_getVar" in message
    assert "pip install" in message


@pytest.mark.parametrize("first", ["run('NULL')", "pass"], ids=["we start R", "IPython starts R"])
def test_r_cells_share_the_session(fresh, tmp_path, first):
    code = f"""
        import warnings
        from IPython.core.interactiveshell import InteractiveShell
        warnings.simplefilter("ignore")  # rpy2's and IPython's own deprecations
        shell = InteractiveShell.instance()
        {first}
        shell.run_line_magic("load_ext", "rpy2.ipython")
        shell.user_ns["fit"] = run('structure(list(a = 1, f = sum), class = "fit")', raw=True)
        shell.run_cell_magic("R", "-i fit -n", "cat(class(fit), names(fit)); theirs <- c(1L, NA)")
        print("", bridge.call("probe_as_user", "theirs").tolist())
    """
    # rpy2 itself reports an empty site library, which a new machine has.
    printed = fresh(code, quiet=False, IPYTHONDIR=tmp_path)
    assert printed.split() == ["fit", "a", "f", "[1.0,", "nan]"]


def test_the_users_converters_do_not_apply(fresh):
    code = """
        import numpy as np
        from rpy2 import robjects
        from rpy2.robjects import numpy2ri
        theirs = robjects.r("list(a = c(1L, NA))")
        with (robjects.default_converter + numpy2ri.converter).context():
            run("NULL")
            assert bridge.is_r_object(theirs)
            print(bridge.call("probe_echo", theirs)["a"].tolist())
    """
    assert fresh(code) == "[1.0, nan]"


def test_ctrl_c_stops_r_and_leaves_it_usable(fresh):
    code = """
        import signal, threading, time
        def press(flag):
            while not flag.exists():
                time.sleep(0.01)
            time.sleep(0.1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

        signal.signal(signal.SIGINT, signal.default_int_handler)
        run("NULL")
        for index, sleep in enumerate([False, True, False]):
            flag, stream = Path(f"busy{index}"), bridge.RandomStream(1)
            threading.Thread(target=press, args=[flag]).start()
            try:
                bridge.call("probe_busy", flag, sleep, stream=stream)
            except KeyboardInterrupt:
                print("stopped" if flag.exists() else "ran to its end")
            assert stream == bridge.RandomStream(1)
            assert run("n <- 0; for (i in 1:1e4) n <- n + 1; n") == 1e4
            assert run("globalenv()$.Random.seed") is None
            assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    """
    assert fresh(code).split() == ["stopped"] * 3


def test_a_forked_child_gets_an_error_even_while_r_is_busy(fresh):
    code = """
        import threading, time, warnings
        warnings.simplefilter("ignore", DeprecationWarning)  # Python's own notice about forks
        folder = Path(*run("tempdir()"))
        wait = 'file.create("busy"); while (!file.exists("done")) Sys.sleep(0.01)'
        thread = threading.Thread(target=run, args=[wait])
        thread.start()
        while not Path("busy").exists():
            time.sleep(0.01)
        if (child := os.fork()) == 0:
            try:
                assert not bridge.available()
                run("1")
            except RUnavailableError as error:
                print(error, flush=True)
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        Path("done").touch()
        thread.join()
        assert run("2") == 2 and folder.exists()
    """
    assert "forked" in fresh(code)


def test_r_can_start_in_a_thread_that_then_ends(fresh):
    code = """
        from concurrent.futures import ThreadPoolExecutor
        deep = "f <- function(n) if (n) 1 + f(n - 1) else 0; f(300)"
        with ThreadPoolExecutor(2) as pool:
            print(*pool.map(run, [deep, deep]))
        print(run(deep))
    """
    assert fresh(code).split() == ["[300.]"] * 3


@pytest.mark.parametrize("backend", ["loky", "dask"])
def test_workers_start_their_own_r_and_continue_a_stream(fresh, backend):
    code = f"""
        def work(stream):
            return os.getpid(), run("stats::rnorm(2)", stream=stream).tolist()

        if __name__ == "__main__":
            stream = bridge.RandomStream(1)
            work(stream)
            if {backend == "loky"}:
                from joblib import Parallel, delayed
                [(pid, drawn)] = Parallel(2, backend="loky")([delayed(work)(stream)])
            else:
                from distributed import Client
                with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
                    pid, drawn = client.submit(work, stream).result()
            assert pid != os.getpid()
            print(drawn == work(stream)[1])
    """
    # Dask has notices of its own as it shuts down.
    assert fresh(code, quiet=backend == "loky", PYTHONWARNINGS=None) == "True"
