"""Results with known contents, built without fitting anything."""

import numpy as np
import pandas as pd

from tlframe.inference.estimate import NO_FEATURE, Estimate, Round
from tlframe.inference.intervals import Remainder
from tlframe.results.result import Result

AWKWARD_NAMES = ["=1+1", "<b>", r"$\x$", "_leading", "\x1b[31mred\n"]


def result_of(rows, **given):
    defaults = {"level": 0.95, "settings": {}, "diagnostics": pd.DataFrame(), "warnings": []}
    return Result(rows, **defaults | given)


def row(feature, value=np.nan, std_error=np.nan, *, estimand="cpi", method="tmle", **given):
    return Estimate(feature, estimand, method, value, std_error, **given)


def influences(count, rho=0.0, units=2000):
    """`count` centred arrays whose sample correlations are exactly `rho`."""
    noise = np.random.default_rng(0).normal(size=(units, count))
    orthonormal = np.linalg.qr(noise - noise.mean(axis=0))[0]
    return np.linalg.cholesky(rho + (1 - rho) * np.eye(count)) @ orthonormal.T


def correlated(values, std_errors=1.0, rho=0.0, units=2000, **given):
    """Rows x0, x1, ... whose influence values have correlation `rho`."""
    errors = np.broadcast_to(std_errors, len(values))
    return [
        row(f"x{i}", values[i], errors[i], influence=influence, **given)
        for i, influence in enumerate(influences(len(values), rho, units))
    ]


def every_kind_of_row(**given):
    trace = (Round(0, 0, np.nan, np.nan, 0.4, 0.1, 3.5), Round(0, 1, 0.02, -0.01, 0.05, 0.1, 4.0))
    one, two = np.array([1.0, -1.0, 1.0, -1.0]), np.array([0.1, 0.1, 1 / 3, -0.5])
    near_zero = {
        "importance": True,
        "statistic": 0.5,
        "remainder": Remainder(0.0, 0.02),
        "freedom": 3.0,
        "converged": False,
    }
    rows = [
        row("dose", 4.0, 0.5, influence=one, importance=True, trace=trace),
        row("größe", 0.01, 0.02, influence=two, **near_zero),
        row("constant", 0.0, 0.0, influence=0 * one, statistic=0.0, bounds=(0.0, 9.0)),
        row("broken", note="The learner failed."),
        row(NO_FEATURE, 0.8, 0.1, estimand="r2", method="bootstrap"),
    ]
    diagnostics = pd.DataFrame(
        {
            "feature": ["dose", "größe", "constant", "broken"],
            "overlap": [0.9, np.inf, 0.0, np.nan],
            "determined": [False, False, True, np.nan],
            "density": ["linear", "forest", None, None],
            "usable": [True, True, True, False],
        }
    )
    settings = {"task": "regression", "classes": None, "rows": 4, "baseline_loss": np.nan}
    return result_of(rows, settings=settings, diagnostics=diagnostics, warnings=["Few."], **given)
