import os
import subprocess
import sys
import threading
import time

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

import tlframe
from tlframe import processes

X = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 3)), columns=["a", "b", "c"])
Y = X.a + X.c.abs()


def test_threads_keep_the_callers_scikit_learn_configuration():
    by_name = make_column_transformer(("passthrough", ["a", "b"]))
    learner = make_pipeline(StandardScaler(), by_name, LinearRegression())
    with sklearn.config_context(transform_output="pandas"):
        one, two = (tlframe.fit(X, Y, learner=learner, n_jobs=n).to_frame() for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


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
    with pytest.raises(KeyboardInterrupt):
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


def test_a_process_helps_a_long_run_and_gives_the_same_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr("tlframe.parallel._PROCESS_SECONDS", 0)
    learner, deadline = logging_learner(tmp_path), time.monotonic() + 90
    alone = tlframe.fit(X, Y, learner=learner).to_frame()
    while len(list(tmp_path.iterdir())) < 2:  # until it has started
        helped = tlframe.fit(X, Y, learner=learner, n_jobs=2).to_frame()
        assert time.monotonic() < deadline
        time.sleep(0.5)
    pd.testing.assert_frame_equal(helped, alone, check_exact=True)

    # Once it runs, it helps a short run too.
    monkeypatch.setattr("tlframe.parallel._PROCESS_SECONDS", 1e9)
    (again := tmp_path / "again").mkdir()
    tlframe.fit(X, Y, learner=logging_learner(again), n_jobs=2)
    assert len(list(again.iterdir())) == 2

    lock = threading.Lock()

    class Unpicklable(LinearRegression):
        def fit(self, X, y):
            with lock:
                return super().fit(X, y)

    in_threads = tlframe.fit(X, Y, learner=Unpicklable(), n_jobs=2).to_frame()
    pd.testing.assert_frame_equal(in_threads, alone, check_exact=True)


def test_a_busy_process_does_not_count_as_idle(tmp_path, monkeypatch):
    def wait():
        (tmp_path / "begun").touch()
        while not (tmp_path / "done").exists():
            time.sleep(0.01)

    def submit():
        while not (pool.attempt(parcel, ()) or parcel.failed):
            time.sleep(0.05)

    pool, parcel = processes.pool(1), processes.Parcel(wait)
    (thread := threading.Thread(target=submit, daemon=True)).start()
    while thread.is_alive() and not (tmp_path / "begun").exists():
        time.sleep(0.01)
    monkeypatch.setattr(processes, "_IDLE_SECONDS", 0)
    busy = processes.running(1)
    (tmp_path / "done").touch()
    thread.join()
    assert busy and not parcel.failed and not processes.running(1)


CHILD = """
import multiprocessing, time

def work():
    from tlframe import processes
    while not processes.pool(1).attempt(processes.Parcel(abs), (-1,)):
        time.sleep(0.1)

if __name__ == "__main__":
    child = multiprocessing.get_context("spawn").Process(target=work)
    child.start()
    child.join(100)
    print(child.exitcode)
    child.kill()
"""


def test_a_child_process_ends_without_waiting_for_its_helpers_to_idle_out(tmp_path):
    (script := tmp_path / "script.py").write_text(CHILD)
    done = subprocess.run([sys.executable, script], capture_output=True)
    assert done.stdout.strip() == b"0", done.stderr


FORK = """
import os
from tlframe import processes

processes.pool(1)
if not os.fork():
    os._exit(processes.running(1))
print(os.wait()[1], processes.running(1))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_does_not_inherit_its_parents_helpers():
    done = subprocess.run([sys.executable, "-c", FORK], capture_output=True, timeout=100)
    assert done.stdout.split() == [b"0", b"True"], done.stderr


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


def test_a_library_imported_after_the_first_fit_is_held_to_one_thread_too():
    settings = os.environ | {"OMP_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", LATE_IMPORT], env=settings, capture_output=True)
    assert done.stdout.strip() == b"{1}", done.stderr
