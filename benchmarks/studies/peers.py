"""The treatment effect and the slope, beside DoubleML's on the same data sets."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from joblib import Memory
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from ..markdown import table
from .bench import Bench, percent, tally
from .gaussian import DOSE, TREATMENT


def doubleml(bench: Bench) -> Iterator[str]:
    """`ate` beside DoubleML's IRM, and `slope` beside its PLR. DoubleML always has least squares
    for the outcome (in each arm, for IRM) and linear or logistic regression for the treatment.
    Differences are in DoubleML's standard errors."""
    by_arm = make_pipeline(FunctionTransformer(_interact), LinearRegression())
    peer_fit = Memory(bench.output / "doubleml", verbose=0).cache(_peer_fit)
    rows, runs = [], []
    for design, estimand, learner in (
        (TREATMENT, "ate", by_arm),
        (DOSE, "slope", LinearRegression()),
    ):
        same = {"learners": learner, "densities": "linear", "recalibrate": False}
        for name, settings in (("the same learners", same), ("its defaults", {})):
            ours = bench.run(design, estimands=estimand, **settings)
            fits = [peer_fit(estimand, *design.draw(r)[:2], r) for r in ours["replicate"]]
            rows.append(
                {"Estimand": estimand, "tlframe with": name} | _compare(ours, *np.array(fits).T)
            )
            runs.append(ours)
    yield table(rows)
    yield tally(pd.concat(runs, ignore_index=True))


def _compare(ours: pd.DataFrame, estimate: np.ndarray, std_error: np.ndarray) -> dict[str, str]:
    gap = (ours["estimate"] - estimate) / std_error
    ratio = ours["std_error"] / std_error
    return {
        "Mean difference": f"{gap.mean():+.2f}",
        "Mean absolute difference": f"{gap.abs().mean():.2f}",
        "Ratio of standard errors": f"{ratio.mean():.3f} ({ratio.min():.2f} to {ratio.max():.2f})",
        "Coverage": percent(ours["covered"].mean()),
        "DoubleML's coverage": percent(
            ((ours["truth"] - estimate).abs() <= 1.96 * std_error).mean()
        ),
    }


def _interact(X: pd.DataFrame) -> np.ndarray:
    """Least squares on these columns is least squares in each arm."""
    z, d = X.drop(columns="d").to_numpy(float), X[["d"]].to_numpy(float)
    return np.hstack([z, d, d * z])


def _peer_fit(estimand: str, X: pd.DataFrame, y: np.ndarray, seed: int) -> tuple[float, float]:
    from doubleml import DoubleMLData, DoubleMLIRM, DoubleMLPLR

    data = DoubleMLData(X.assign(y=y), "y", "d")
    model = (
        DoubleMLIRM(data, LinearRegression(), LogisticRegression())
        if estimand == "ate"
        else DoubleMLPLR(data, LinearRegression(), LinearRegression())
    )
    model.set_sample_splitting(list(KFold(5, shuffle=True, random_state=seed).split(X)))
    model.fit()
    return float(model.coef[0]), float(model.se[0])
