import threading
import time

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
