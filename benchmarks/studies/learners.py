"""How well the default learner predicts real tables."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from joblib import Memory, Parallel, delayed

import tlframe

from ..markdown import table
from ..public_data import load
from .bench import Bench

TABLES = ("bike", "hotel", "wages")
_ROWS, _PARTS = 1000, 12


def learners(bench: Bench) -> Iterator[str]:
    """The squared error on unseen rows of fits to 800 rows, in up to 12 disjoint parts."""
    count, loss = min(_PARTS, bench.most or _PARTS), Memory(bench.output, verbose=0).cache(held_out)
    with Parallel(bench.jobs) as parallel:

        def losses(name: str, learner: str) -> np.ndarray:
            return np.array(parallel(delayed(loss)(name, k, learner) for k in range(count)))

        found = {name: (losses(name, "auto"), losses(name, "xgboost")) for name in TABLES}
    yield table(
        {"Table": name, "Default": f"{ours.mean():,.0f}", "`xgboost`": f"{theirs.mean():,.0f}"}
        | {"Ratio": f"{(ours / theirs).mean():.2f} ± {pd.Series(ours / theirs).sem():.2f}"}
        for name, (ours, theirs) in found.items()
    )


def held_out(name: str, part: int, learner: Any) -> float:
    """The mean over five folds of one part."""
    X, y = load(name)
    rows = np.random.default_rng(0).permutation(len(y))[part * _ROWS : (part + 1) * _ROWS]
    X = X.take(rows).reset_index(drop=True)
    with warnings.catch_warnings(action="ignore", category=tlframe.TlframeWarning):
        result = tlframe.fit(X, y[rows], "reference_loss", learner=learner, method="plugin")
    return result.settings["held_out_loss"]
