"""What a first fit imports, and the state in which that leaves the collector."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


def printed(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True).strip()


def test_a_plain_fit_imports_only_the_parts_of_scikit_learn_that_it_uses():
    code = """
import sys, numpy as np, tlframe
from xgboost import XGBRegressor
X = np.random.default_rng(0).normal(size=(200, 2))
tlframe.fit(X, X.sum(1), learner=XGBRegressor(n_estimators=10), progress=False)
print([name for name in ("compose", "ensemble", "tree") if f"sklearn.{name}" in sys.modules])
"""
    assert printed(code) == "[]"


@pytest.mark.parametrize(
    ("before", "expected"),
    [("pass", "True False"), ("gc.disable()", "False False"), ("gc.freeze()", "True True")],
)
def test_loading_leaves_the_collector_as_the_user_set_it(before, expected):
    code = f"""
import gc, tlframe
mine = []
{before}
tlframe.load
print(gc.isenabled(), all(each is not mine for each in gc.get_objects()))
"""
    assert printed(code) == expected
