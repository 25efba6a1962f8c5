"""The coverage of Shapley values, and whether it matters that their fits share their tuning.

    python -m benchmarks.shapley small flights vocabulary crash --datasets 40

The folds of each subset choose their terms and penalties together, on all the rows. In `small`,
where a leak would be largest, that is compared with fits that are tuned on their own training rows.
Its columns are independent and their effects add. The other designs are the census tables.
"""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import tlframe
from tlframe.data.folds import Fold
from tlframe.learners.regression import Regression, regression
from tlframe.learners.rows import Rows

from .markdown import section, table
from .studies.bench import pooled
from .studies.known import POPULATIONS, Case, census

_TRUTH = {"line": 0.25, "curve": 0.18, "idle": 0.0, "idle levels": 0.0}
_INNER_FOLDS = 3


def _apart(rows: Rows, family: Any, folds: Sequence[Fold], seed: int) -> Regression:
    fitted = np.empty_like(rows.y)
    for train, held_out in folds:
        own = rows.take(train)
        models = regression(own, family, own.folds(_INNER_FOLDS, seed), seed).models
        fitted[held_out] = np.mean([model(rows.z[held_out]) for model in models], axis=0)
    return Regression([], fitted, 0.0)


def _small(rng: np.random.Generator, rows: int) -> tuple[pd.DataFrame, pd.Series]:
    X = pd.DataFrame(rng.normal(size=(rows, 3)), columns=list(_TRUTH)[:3])
    X["idle levels"] = rng.choice(list("abcdefgh"), rows)
    return X, 0.5 * X["line"] + 0.3 * X["curve"] ** 2 + rng.normal(size=rows)


def _case(name: str) -> Case:
    return Case(_small, _TRUTH, "shapley", 200, 0) if name == "small" else census(name, "shapley")


def _run(name: str, replicate: int) -> pd.DataFrame:
    case, found = _case(name), []
    X, y = case.sample(np.random.default_rng(case.first_seed + replicate), case.rows)
    fits = {name: regression} | ({"small, apart": _apart} if name == "small" else {})
    for design, fit in fits.items():
        with warnings.catch_warnings(), patch("tlframe.nuisance.subsets.regression", fit):
            warnings.simplefilter("ignore")
            frame = tlframe.fit(X, y, "shapley", random_state=replicate, progress=False).to_frame()
        truth = frame["feature"].map(case.truth)
        found.append(frame.assign(design=design, replicate=replicate, truth=truth))
    return pd.concat(found)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.shapley", description=__doc__)
    parser.add_argument("designs", nargs="+", choices=["small", *POPULATIONS])
    parser.add_argument("--datasets", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    runs = (delayed(_run)(name, k) for name in options.designs for k in range(options.datasets))
    found = pd.concat(Parallel(options.jobs)(runs))
    truth = found["truth"]
    found = found.assign(
        covered=truth.between(found["ci_low"], found["ci_high"]),
        rejected=found["p_value"] < 0.05,
        bias=found["estimate"] - truth,
        length=found["ci_high"] - found["ci_low"],
    )
    lines = (
        {
            "Design": design,
            "Column": feature,
            "Truth": f"{rows['truth'].mean():.3g}",
            "Bias": f"{rows['bias'].mean():+.2g} ± {rows['bias'].sem():.2g}",
            "Coverage": pooled(rows, "covered"),
            "Rejects": pooled(rows, "rejected"),
            "Length": f"{rows['length'].median():.3g}",
        }
        for (design, feature), rows in found.groupby(["design", "feature"], sort=False)
    )
    section("shapley", "Length is the median.", [table(lines), pooled(found, "covered")])


if __name__ == "__main__":
    main()
