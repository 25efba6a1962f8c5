"""The default density: x = location(z) + scale(z) · a residual whose shape follows the location."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

import tlframe

from .levels import on_levels
from .location import locate
from .shapes import Atoms, Function, features_of

_STRATUM_ROWS = 100  # enough for the shape of a law, whose mean comes from elsewhere
_STRATA = 12  # the shape changes slowly, and is interpolated between them
_SCALE_RANGE = 20  # a scale stays within this factor of the typical one


@tlframe.density("auto")
@dataclass(frozen=True)
class Auto:
    """Splines and boosted trees for the location, with a spread and a shape that can change."""

    def __call__(self, sample: tlframe.Sample) -> tlframe.Conditional:
        return self.cross_fit(sample.with_folds())[-1]

    def cross_fit(self, sample: tlframe.Sample) -> Sequence[tlframe.Conditional]:
        if sample.levels is not None:
            return on_levels(sample, self.cross_fit, flexible=True)
        located = locate(sample, flexible=True)
        # Bounds, skew and modes all show as a shape that changes with the location.
        residuals = replace(located.residuals, z=np.column_stack([sample.z, located.fitted]))
        if not residuals.explains(features_of(residuals, 3)(residuals.x)):
            return [located.law(k) for k in range(sample.folds)]

        sizes = np.abs(residuals.x) / np.abs(residuals.x).mean()
        scales, scale, _ = residuals.regress_by_fold(
            np.minimum(sizes, _SCALE_RANGE), "positive", curves=False, trees=False
        )
        standard = residuals.x / _bounded(scale)
        laws = []
        for k, location in enumerate(located.locations):
            pool = np.flatnonzero(sample.fold != k)
            pool = pool[np.argsort(located.fitted[pool], kind="stable")]
            strata = np.array_split(pool, np.clip(len(pool) // _STRATUM_ROWS, 1, _STRATA))
            knots = np.array([located.fitted[each].mean() for each in strata])
            shapes = [(standard[each], sample.weights[each]) for each in strata]
            laws.append(_Stratified(location, scales[k], knots, shapes, located.excess))
        return list(map(located.restored, laws))


def _bounded(scale: np.ndarray) -> np.ndarray:
    return np.clip(scale, 1 / _SCALE_RANGE, _SCALE_RANGE)


@dataclass(frozen=True)
class _Stratified(tlframe.Conditional):
    """The quantiles of the residual are interpolated between strata of the location."""

    location: Function
    scale: Function  # of z and the location
    knots: np.ndarray  # each stratum's mean location
    shapes: Sequence[tuple[np.ndarray, np.ndarray]]  # each one's residuals, and their weights
    excess: float = 0.0

    def atoms(self, z: np.ndarray, size: int) -> Atoms:
        sliced = [tlframe.slices(x - np.average(x, weights=w), w, size) for x, w in self.shapes]
        quantiles, location = np.vstack([values for values, _ in sliced]), self.location(z)
        residuals = np.column_stack([np.interp(location, self.knots, each) for each in quantiles.T])
        scale = _bounded(self.scale(np.column_stack([z, location])))
        return location[:, None] + scale[:, None] * residuals, sliced[0][1]
