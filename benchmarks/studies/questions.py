"""Studies of `given`, Shapley values, AUC and subgroups, on designs with closed forms."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr

from tlframe.simulation import Design

from .bench import Bench, pooled, report

_NAMES = [f"x{j}" for j in range(1, 7)]


def _pairs(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, np.ndarray]:
    covariance = np.kron(np.eye(3), [[1, 0.5], [0.5, 1]])
    x = rng.standard_normal((n, 6)) @ np.linalg.cholesky(covariance).T
    return pd.DataFrame(x, columns=_NAMES), x[:, :3] @ [1, 2, 1] + rng.standard_normal(n)


def _classes(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, np.ndarray]:
    y = rng.random(n) < 0.6
    return pd.DataFrame(rng.normal(np.outer(y, [1.5, 2, 0])), columns=_NAMES[:3]), y


def _coin(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, np.ndarray]:
    (x, w, noise), b = rng.standard_normal((3, n)), rng.integers(2, size=n)
    return pd.DataFrame({"x": x, "w": w, "b": b}), x * (1 + b) + w + noise


def _truths(*values: float) -> dict[str, float]:
    return dict(zip(_NAMES, values, strict=False))


def questions(bench: Bench) -> Iterator[str]:
    """All defaults. "Pairs" has three independent pairs of columns with correlation 0.5, and
    y = x1 + 2 x2 + x3 + noise. In "classes", the means of x1 to x3 differ by 1.5, 2 and 0. In
    "coin", y = x (1 + b) + w + noise."""
    shared = {
        "loco": _truths(0.75, 3, 0.75, 0, 0, 0),
        "shapley": _truths(2.375, 4.625, 0.875, 0.125, 0, 0),
    }
    alone = {"loco": _truths(4, 6.25, 1, 0.25, 0, 0)}
    auc = ndtr(2.5 / np.sqrt(2)) - ndtr(np.array([2, 1.5, 2.5]) / np.sqrt(2))
    by_b = {("x", 0): 1.0, ("x", 1): 4.0, ("w", 0): 1.0, ("w", 1): 1.0}
    coin = Design("coin, by b", _coin, {"loco": by_b})
    subgroups = bench.run(coin, 600, estimands="loco", by="b")  # to judge the size of one test
    found = pd.concat(
        [
            bench.run(Design("pairs", _pairs, shared), estimands=list(shared)),
            bench.run(Design("pairs, given nothing", _pairs, alone), estimands="loco", given=[]),
            bench.run(Design("classes", _classes, {"auc": _truths(*auc)}), estimands="auc"),
            bench.run(Design("coin", _coin, {"loco": {"x": 2.5}}), estimands="loco"),
            subgroups.assign(feature=subgroups["feature"] + ", b = " + subgroups["subgroup"]),
        ],
        ignore_index=True,
    ).drop(columns="subgroup")
    yield report(found, ["design", "estimand", "feature"], "Rejects")
    equal = subgroups.query("feature == 'w' and subgroup == '0'")
    differ = pooled(equal.assign(differ=equal["p_differ"] < 0.05), "differ")
    yield (
        f"Over all rows, coverage is {pooled(found, 'covered')}. Null features are rejected "
        f"{pooled(found[found['truth'] == 0], 'rejected')} of the time, and the equal subgroups "
        f"of w are found to differ {differ} of the time."
    )
