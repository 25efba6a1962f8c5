"""What the nuisance fits show about one feature."""

from typing import NamedTuple

import numpy as np

from ..data.columns import Column
from ..data.table import Feature
from ..learners.rows import MOST_ROWS, subsample
from .redraws import Redraws
from .spec import FitSpec

DETERMINED = 1e-9  # a free share that rounding alone could leave
NEARLY_DETERMINED = 0.01  # a variance inflation factor of 100
_MATTERS = 1e-4  # of the predictions' variance


class FeatureDiagnostics(NamedTuple):
    """A row of `Result.diagnostics`."""

    free_share: float = np.nan  # of the feature's variation that Z leaves; about 1 − R²
    spread_ratio: float = np.nan  # Var(f̂ | Z) in the data over that under the density
    density_misfit: float = np.nan  # the share of Var(f̂ | Z) that Z is seen to predict still
    overlap: float = np.nan  # the effective sample size under p(x) / p(x | z), as a share
    recalibrated: float = np.nan  # 1 if the working model refitted the effect, or else 0
    refined: bool = False  # whether the density was refined
    density_error: float = np.nan  # the share of Var(X | Z) that is the density's own error
    instability: float = np.nan  # the learner's variance between folds, over Var(f̂ | Z)


def ignores(redraws: Redraws) -> bool:
    """Whether the predictions do not move with the feature, but for rounding."""
    own = redraws.f[:, -1:]
    return bool(np.abs(redraws.f - own).max() <= 1e-14 * np.abs(own).max() + 1e-10 * own.std())


def free_share_and_spread(spec: FitSpec, feature: Feature, redraws: Redraws) -> tuple[float, float]:
    """Judge the density by what it does to the feature and to the predictions."""
    chosen = subsample(len(redraws.held.rows), MOST_ROWS)
    g, f = redraws.g[:, chosen], redraws.f[..., chosen]
    w = spec.outcome.weights[redraws.held.rows[chosen]]
    w = w / w.sum()
    columns = zip(feature.columns, redraws.x[..., chosen], strict=True)
    free = max(_free_share(spec.table.columns[j], x, g, w) for j, x in columns)
    h = f - (f * g).sum(1, keepdims=True)
    observed, expected = w @ (h[:, -1] ** 2).sum(0), w @ (h**2 * g).sum((0, 1))
    if observed > _MATTERS * f[:, -1].var(1).sum():
        free = max(free, 2 * DETERMINED)  # what little is free matters to the learner
    return free, float(observed / expected) if expected > 0 and free > DETERMINED else np.nan


def _free_share(column: Column, x: np.ndarray, g: np.ndarray, w: np.ndarray) -> float:
    """How far a redraw given Z moves the column, against how far a marginal redraw would."""
    missing = np.isnan(x)
    if column.categorical:
        codes = np.nan_to_num(x, nan=-1).astype(int) + 1
        moved, scale = codes != codes[-1], 1 - (np.bincount(codes[-1], w) ** 2).sum()
    else:
        numbers = column.encode(x.ravel())[:, 0].reshape(x.shape)
        moved = (numbers - numbers[-1]) ** 2 + (missing != missing[-1])
        scale = 2 * sum(w @ (each[-1] - w @ each[-1]) ** 2 for each in (numbers, missing))
    return float(w @ (moved * g).sum(0) / scale) if scale > 1e-12 else 1.0


def overlap(redraws: Redraws, weights: np.ndarray) -> float:
    """1 / E[ratio²], under the law rather than the data, which never visit the worst places.

    Atoms without marginal weights must be levels, which are the same in every row.
    """
    w, g = weights / weights.sum(), redraws.g[:-1]
    marginal = (g @ w)[:, None] if redraws.marginal is None else redraws.marginal[:-1]
    return float(1 / (w @ (marginal**2 / g).sum(0)))
