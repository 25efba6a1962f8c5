"""The default density: the cheapest model that the data do not contradict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

import tlframe

from .forest import Forest
from .linear import MANY_LEVELS, Linear, on_levels
from .location import Located, locate
from .modes import by_modes
from .shapes import Mixture, Shifted, Weighted, at_most, errors_of, features_of, unconditional

Fit = Callable[[np.ndarray], tlframe.Conditional]  # on the rows of a mask
_FEW_ROWS = 3000  # with more, a forest is as good as the flexible fits, and cheaper
_CHECKED_ROWS = 4000


@tlframe.density("auto")
@dataclass(frozen=True)
class Auto:
    """A regression for location and spread, and forests or modes where the shape changes too."""

    def __call__(self, sample: tlframe.Sample) -> tlframe.Conditional:
        return _continuous(sample) if sample.levels is None else _discrete(sample, sample.levels)


def _continuous(sample: tlframe.Sample) -> tlframe.Conditional:
    located = locate(sample, flexible=True)
    if not _shape_changes(located.residuals):
        return located.law()
    return located.restore(_reshaped(located))


def _reshaped(located: Located) -> tlframe.Conditional:
    """Try modes, then a changing spread. If the data contradict both, forests join in a blend."""
    sample, location, residuals, _ = located
    modes = by_modes(sample)
    if modes is not None and not _misses(modes, sample):
        return modes

    size, small = np.abs(residuals.x).mean(), len(sample.x) <= _FEW_ROWS
    few = at_most(residuals, max(2000, len(sample.x) // 10))
    relative = few.regress(np.minimum(np.abs(few.x) / size, 20), "positive", flexible=small)

    def scale(z: np.ndarray) -> np.ndarray:
        return size * np.clip(relative(z), 0.05, 20)

    standard = replace(sample, x=residuals.x / scale(sample.z))
    scaled = Shifted(location, unconditional(standard.x, sample.weights), scale)
    laws = [scaled] if modes is None else [scaled, modes]
    if not _shape_changes(standard):
        return _blend(sample, laws, [])

    def local(rows: np.ndarray) -> tlframe.Conditional:
        return Shifted(location, _forest(standard, rows), scale, standard.x.mean())

    plain: list[Fit] = [lambda rows: _forest(sample, rows)] if modes else []
    return _blend(sample, laws, [local, *plain])


def _discrete(sample: tlframe.Sample, levels: int) -> tlframe.Conditional:
    laws, small = [Linear()(sample)], len(sample.x) <= _FEW_ROWS
    if not _misses(laws[0], sample):
        return laws[0]
    if small and levels <= MANY_LEVELS:
        laws.append(Weighted(np.arange(levels), sample.regress(sample.x, "level"), discrete=True))
    elif small and sample.ordered is not None:
        laws.append(on_levels(_continuous, sample, sample.ordered))
    if len(laws) > 1 and not _misses(laws[1], sample):
        return laws[1]
    return _blend(sample, laws, [lambda rows: _forest(sample, rows)])


def _shape_changes(residuals: tlframe.Sample) -> bool:
    """Whether z says anything about the residuals."""
    few = at_most(residuals, _CHECKED_ROWS)
    return few.x.std() > 1e-6 and few.explains(features_of(few, 3)(few.x))


def _misses(law: tlframe.Conditional, sample: tlframe.Sample) -> bool:
    """Whether z still predicts x, given the law."""
    few = at_most(sample, _CHECKED_ROWS)
    errors = errors_of(law, few)
    count = errors.shape[1]
    if few.ordered is not None and count > MANY_LEVELS:
        rank = np.bincount(few.x, minlength=count).cumsum() / len(few.x)
        errors = errors @ np.cos(np.pi * np.outer(rank, np.arange(1, 5)))
    return few.explains(errors[:, np.argsort(-errors.var(0))[: min(count - 1, 12)]])


def _blend(
    sample: tlframe.Sample, fitted: Sequence[tlframe.Conditional], fits: Sequence[Fit]
) -> tlframe.Conditional:
    """The mixture that best predicts held-out rows.

    The `fitted` laws have seen those rows, but are too smooth to gain much by it.
    """
    held = sample.part(min(0.25, 1500 / len(sample.x)), np.random.default_rng(sample.seed))
    if held.all() or len(fitted) + len(fits) == 1:
        return fitted[0]
    check, laws = sample.take(held), [*fitted, *(fit(~held) for fit in fits)]
    root = np.sqrt(check.weights)[:, None]
    errors = np.column_stack([(errors_of(law, check) * root).ravel() for law in laws])
    # Least squares over shares that sum to 1 is, up to scale, this non-negative problem.
    errors /= np.linalg.norm(errors, axis=0).min() + 1e-300
    shares = nnls(np.vstack([errors, np.ones(len(laws))]), np.r_[np.zeros(len(errors)), 1])[0]
    kept = np.flatnonzero(shares > 0.1 * shares.sum())
    if len(sample.x) <= _FEW_ROWS:  # the held-out rows are worth a second fit
        for k in kept[kept >= len(fitted)]:
            laws[k] = fits[k - len(fitted)](np.ones_like(held))
    if len(kept) == 1:
        return laws[kept[0]]
    shares = shares[None, kept] / shares[kept].sum()
    return Mixture([laws[k] for k in kept], lambda z: shares.repeat(len(z), 0), bool(sample.levels))


def _forest(sample: tlframe.Sample, rows: np.ndarray) -> tlframe.Conditional:
    return Forest(n_trees=int(np.clip(60_000 // rows.sum(), 10, 25)))(sample.take(rows))
