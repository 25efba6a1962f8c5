import importlib
import os
import subprocess
import sys
import threading
import time
import warnings
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_info
from tlframe_densities import Linear

import tlframe
from tlframe.parallel import workers

X = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)), columns=["a", "b", "c"])
Y = X.a + X.c.abs()


@pytest.mark.slow
def test_threads_keep_the_callers_scikit_learn_configuration():
    by_name = make_column_transformer(("passthrough", ["a", "b"]))
    learner = make_pipeline(StandardScaler(), by_name, LinearRegression())
    with sklearn.config_context(transform_output="pandas"):
        one, two = (tlframe.fit(X, Y, learner=learner, n_jobs=n).to_frame() for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_two_threads_fit_densities_at_the_same_time():
    both, linear = threading.Barrier(2), Linear()

    def density(sample):
        both.wait(20)
        return linear(sample)

    with joblib.parallel_config("threading"):
        found = tlframe.fit(X[["a", "c"]], Y, learner="linear", density=density, n_jobs=2)
    assert found.to_frame().estimate.notna().all()


def test_an_interrupt_ends_the_other_threads_and_restores_the_limits():
    first, stopped, later = threading.Lock(), threading.Event(), []

    class Interrupted(LinearRegression):
        def predict(self, X):
            if len(X) > 100 and first.acquire(blocking=False):
                raise KeyboardInterrupt
            if len(X) > 100:
                later.append(stopped.wait(20))
            return super().predict(X)

    limits = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt), joblib.parallel_config("threading"):
        tlframe.fit(X, Y, learner=Interrupted(), density="linear", n_jobs=2)
    stopped.set()
    deadline = time.monotonic() + 20
    for thread in set(threading.enumerate()) - before:
        if "worker" in thread.name:
            thread.join(deadline - time.monotonic())
    assert len(later) <= 2  # at most the one call that each thread had begun, of five a feature
    assert limits.items() <= {p["filepath"]: p["num_threads"] for p in threadpool_info()}.items()


def logging_learner(folder):
    class Logged(LinearRegression):
        def fit(self, X, y):
            (folder / str(os.getpid())).touch()
            time.sleep(0.02)  # so that both threads get a turn
            return super().fit(X, y)

    return Logged()


@pytest.fixture
def processes(monkeypatch):
    """Every stage goes to processes at once."""
    monkeypatch.setattr("tlframe.parallel._REPAYING_SECONDS", -1)


def fitted_in(folder):
    return {int(each.name) for each in folder.iterdir() if each.name.isdigit()}


def frame(learner, n_jobs, estimand="cpi"):
    return tlframe.fit(X, Y, estimand, learner=learner, density="linear", n_jobs=n_jobs).to_frame()


def assert_same_for_two_jobs(learner):
    pd.testing.assert_frame_equal(frame(learner, 2), frame(learner, 1), check_exact=True)


def test_threads_hand_over_to_processes_only_once_the_work_proves_long(monkeypatch):
    def nap(seconds):
        time.sleep(seconds)
        return os.getpid()

    def run(seconds):
        monkeypatch.setattr("tlframe.parallel._earlier_seconds", 0)
        with workers(2, 2, False) as pool:
            return pool.map("Naps", nap, [(seconds,)] * 20)

    monkeypatch.setattr("tlframe.executor._PROVEN", set())
    assert set(run(0)) == {os.getpid()}
    with monkeypatch.context() as patch:
        patch.setattr("tlframe.parallel._REPAYING_SECONDS", 0.2)
        first, *_, last = run(0.05)
    assert first == os.getpid() != last
    assert os.getpid() not in run(0)  # now that they have started


@pytest.mark.slow
def test_processes_give_the_same_numbers(processes, tmp_path):
    assert_same_for_two_jobs(logging_learner(tmp_path))
    assert len(fitted_in(tmp_path)) > 1


@pytest.mark.slow
def test_what_cannot_be_pickled_runs_on_threads(processes):
    lock = threading.Lock()

    class Locked(LinearRegression):
        def fit(self, X, y):
            with lock:
                return super().fit(X, y)

    class LockedOnceFitted(LinearRegression):
        def fit(self, X, y):
            self.lock_ = threading.Lock()
            return super().fit(X, y)

    assert_same_for_two_jobs(Locked())
    assert_same_for_two_jobs(LockedOnceFitted())
    with joblib.parallel_config("loky"), pytest.raises(tlframe.TlframeError, match="pickled"):
        frame(Locked(), 2)


LEARNER = """
from sklearn.linear_model import Ridge
SCALE = {}
class Edited(Ridge):
    def fit(self, X, y):
        import edited_helper
        self.alpha = SCALE * edited_helper.ALPHA
        return super().fit(X, y)
"""


@pytest.mark.slow
def test_processes_run_the_code_that_the_caller_has(processes, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    (tmp_path / "edited_learner.py").write_text(LEARNER.format(1))
    (tmp_path / "edited_helper.py").write_text("ALPHA = 1")
    module, helper = map(importlib.import_module, ["edited_learner", "edited_helper"])
    seen = set()

    def check():
        one, two = (frame(module.Edited(), n, "reference_loss").estimate[0] for n in (1, 2))
        assert one == two
        seen.add(one)

    check()
    (tmp_path / "edited_learner.py").write_text(LEARNER.format(20))
    check()  # edited, but not yet reloaded
    importlib.reload(module)
    check()
    module.SCALE = 50  # which a class that came back from a worker would no longer see
    check()
    (tmp_path / "edited_helper.py").write_text("ALPHA = 3.5")
    importlib.reload(helper)
    check()
    assert len(seen) == 4


def test_a_warning_in_a_process_reaches_the_caller(processes):
    class Uneasy(LinearRegression):
        def fit(self, X, y):
            warnings.warn(f"uneasy in {os.getpid()}", RuntimeWarning, stacklevel=1)
            return super().fit(X, y)

    with pytest.warns(RuntimeWarning, match=f"uneasy in (?!{os.getpid()}$)"):
        frame(Uneasy(), 2, "reference_loss")


def die(marker, task):
    """Kills the worker that takes task 3, if there is a marker, and removes one that is a file."""
    if task == 3 and marker.exists():
        if marker.is_file():
            marker.unlink()
        os._exit(1)
    return task


@pytest.mark.slow
def test_a_killed_worker_is_replaced_but_not_for_ever(processes, tmp_path):
    (marker := tmp_path / "marker").touch()
    tasks = [(k,) for k in range(8)]
    with workers(2, 2, False) as pool:
        assert pool.map("Once", partial(die, marker), tasks) == list(range(8))
    assert not marker.exists()
    with pytest.raises(tlframe.TlframeError, match="died"), workers(2, 2, False) as pool:
        pool.map("Always", partial(die, tmp_path), [(3,), (3,)])


@pytest.mark.parametrize("settings", [{}, {"backend": "threading"}, {"prefer": "processes"}])
@pytest.mark.slow
def test_joblib_may_set_the_number_of_workers(settings, processes):
    def who():
        time.sleep(0.1)
        return os.getpid(), threading.get_ident()

    with joblib.parallel_config(n_jobs=2, **settings), workers(None, 2, False) as pool:
        assert (os.getpid(), threading.get_ident()) not in pool.map("Who", who, [()] * 4)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_joblib_may_require_shared_memory(n_jobs, processes, tmp_path):
    with joblib.parallel_config(require="sharedmem"):
        frame(logging_learner(tmp_path), n_jobs, "reference_loss")
    assert fitted_in(tmp_path) == {os.getpid()}


CHILD = """
import multiprocessing, os

def work():
    from tlframe import parallel
    parallel._REPAYING_SECONDS = -1
    with parallel.workers(2, 2, False) as pool:
        assert os.getpid() not in pool.map("Who", os.getpid, [(), ()])

if __name__ == "__main__":
    child = multiprocessing.get_context("spawn").Process(target=work)
    child.start()
    child.join(100)
    print(child.exitcode)
    child.kill()
"""


@pytest.mark.slow
def test_a_child_process_ends_without_waiting_for_its_workers_to_idle_out(tmp_path):
    (script := tmp_path / "script.py").write_text(CHILD)
    done = subprocess.run([sys.executable, script], capture_output=True)
    assert done.stdout.strip() == b"0", done.stderr


FORK = """
import multiprocessing, numpy as np, tlframe

def attempt():
    X = np.random.default_rng(0).normal(size=(100, 2))
    try:
        return len(tlframe.fit(X, X[:, 0], "reference_loss", learner="linear").to_frame())
    except tlframe.TlframeError as error:
        return "spawn" in str(error)

def forked():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(attempt).get(60)

tlframe.fit
print(forked(), attempt(), forked())
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_a_forked_child_works_before_jax_has_started_and_refuses_after():
    done = subprocess.run([sys.executable, "-c", FORK], capture_output=True, timeout=200)
    assert done.stdout.split() == [b"1", b"1", b"True"], done.stderr


@pytest.mark.slow
def test_the_backend_in_force_sets_the_workers(tmp_path):
    with joblib.parallel_config(backend="loky", n_jobs=2):
        tlframe.fit(X, Y, "reference_loss", learner=logging_learner(tmp_path))
    assert str(os.getpid()) not in (found := {each.name for each in tmp_path.iterdir()}) and found


def test_each_stage_has_a_bar_unless_there_is_no_stream(capsys, monkeypatch):
    first = tlframe.fit(X, Y, learner="linear", progress=True).to_frame()
    shown = capsys.readouterr().err
    assert "Learner" in shown and "0/5" in shown and "Features" in shown and "0/3" in shown
    monkeypatch.setattr(sys, "stderr", None)
    assert tlframe.fit(X, Y, learner="linear", progress=True).to_frame().equals(first)


LATE_IMPORT = """
import numpy as np, threadpoolctl, tlframe, xgboost
from sklearn.linear_model import LinearRegression

class Counting(LinearRegression):
    def fit(self, X, y):
        threads.update(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return super().fit(X, y)

X, threads = np.random.default_rng(0).normal(size=(200, 2)), set()
tlframe.fit(X, X[:, 0], "reference_loss", learner=Counting(), n_jobs=2)
import lightgbm
tlframe.fit(X, X[:, 0], "reference_loss", learner=Counting(), n_jobs=2)
print(threads)
"""


@pytest.mark.slow
def test_a_library_imported_after_the_first_fit_is_held_to_one_thread_too():
    settings = os.environ | {"OMP_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", LATE_IMPORT], env=settings, capture_output=True)
    assert done.stdout.strip() == b"{1}", done.stderr
