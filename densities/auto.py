"""The default density: the cheapest model that the data do not contradict."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls
from scipy.stats import skew

import tlframe

from .forest import Forest
from .linear import MANY_LEVELS, Linear, on_levels
from .modes import by_modes
from .scores import FromScores, Scores
from .shapes import Mixture, Shifted, Weighted, at_most, features_of, unconditional

Backend = Callable[[np.ndarray], tlframe.Conditional]  # fits on the rows of a mask
_LARGE = 3000
_CHECKED = 4000


@tlframe.density("auto")
@dataclass(frozen=True)
class Auto:
    """A regression for location and spread, and forests or modes where the shape changes too."""

    def __call__(self, sample: tlframe.Sample) -> tlframe.Conditional:
        return _continuous(sample) if sample.levels is None else _discrete(sample, sample.levels)


def _continuous(sample: tlframe.Sample) -> tlframe.Conditional:
    """Each form is tried in turn. If the data contradict them all, forests join in a blend."""
    shifted, residuals = _shifted(sample)
    if not _shape_changes(residuals):
        return shifted
    laws: list[tlframe.Conditional] = []
    if (modes := by_modes(sample)) is not None:
        if not _misses(modes, sample):
            return modes
        laws.append(modes)
    elif abs(skew(sample.x)) > 1:
        scores = Scores.of(sample)
        law, left = _shifted(scores.applied(sample))
        laws.append(FromScores(scores, law))
        if not _shape_changes(left):
            return laws[-1]

    size = np.abs(residuals.x).mean()
    few = at_most(residuals, max(2000, len(sample.x) // 10), np.random.default_rng(sample.seed))
    relative = few.regress(np.abs(few.x) / size, "positive")

    def scale(z: np.ndarray) -> np.ndarray:
        return size * np.clip(relative(z), 0.05, 20)

    standard = replace(sample, x=residuals.x / scale(sample.z))
    laws.append(Shifted(shifted.location, unconditional(standard.x, sample.weights), scale, True))
    if not _shape_changes(standard):
        return laws[-1] if len(laws) == 1 else _blend(sample, laws, [])

    def local(rows: np.ndarray) -> tlframe.Conditional:
        return Shifted(shifted.location, _forest(standard.take(rows)), scale, centred=True)

    return _blend(sample, laws, [local, lambda rows: _forest(sample.take(rows))])


def _shifted(sample: tlframe.Sample) -> tuple[Shifted, tlframe.Sample]:
    """The law whose shape is the same for all z, and its residuals."""
    location = sample.regress(sample.x)
    residuals = replace(sample, x=sample.x - location(sample.z))
    return Shifted(location, unconditional(residuals.x, sample.weights)), residuals


def _shape_changes(residuals: tlframe.Sample) -> bool:
    """Whether z says anything about the residuals beyond their mean."""
    few = at_most(residuals, _CHECKED, np.random.default_rng(residuals.seed))
    return few.x.std() > 1e-6 and few.explains(features_of(few, 3)(few.x))


def _discrete(sample: tlframe.Sample, levels: int) -> tlframe.Conditional:
    simple = Linear()(sample)
    if not _misses(simple, sample):
        return simple
    laws = [simple]
    if levels <= MANY_LEVELS and len(sample.x) <= _LARGE:
        laws.append(Weighted(np.arange(levels), sample.regress(sample.x, "level"), discrete=True))
    elif sample.ordered is not None and len(sample.x) <= _LARGE:
        numbers = replace(sample, x=sample.ordered[sample.x], levels=None, ordered=None)
        laws.append(on_levels(_continuous(numbers), sample, sample.ordered))
    if len(laws) > 1 and not _misses(laws[-1], sample):
        return laws[-1]
    return _blend(sample, laws, [lambda rows: _forest(sample.take(rows))])


def _misses(law: tlframe.Conditional, sample: tlframe.Sample) -> bool:
    """Whether z still predicts x, given the law."""
    few = at_most(sample, _CHECKED, np.random.default_rng(sample.seed))
    residuals = features_of(few, 6)(few.x) - _expected(law, few, few)
    count = residuals.shape[1]
    if few.ordered is not None and count > MANY_LEVELS:
        rank = np.bincount(few.x, minlength=count).cumsum() / len(few.x)
        residuals = residuals @ np.cos(np.pi * np.outer(rank, np.arange(1, 5)))
    return few.explains(residuals[:, np.argsort(-residuals.var(0))[: min(count - 1, 12)]])


def _forest(sample: tlframe.Sample) -> tlframe.Conditional:
    return Forest(n_trees=int(np.clip(100_000 // len(sample.x), 12, 30)))(sample)


def _blend(
    sample: tlframe.Sample, fitted: list[tlframe.Conditional], backends: list[Backend]
) -> tlframe.Conditional:
    """The mixture that best predicts held-out rows.

    The `fitted` laws have seen those rows, but are too smooth to gain much by it.
    """
    rng = np.random.default_rng(sample.seed)
    held = sample.part(min(0.25, 1500 / len(sample.x)), rng)
    if held.all():
        return fitted[0]
    check, laws = sample.take(held), fitted + [each(~held) for each in backends]
    observed = features_of(sample, 6)(check.x)
    root = np.sqrt(check.weights)[:, None]
    errors = np.column_stack(
        [((_expected(law, check, sample) - observed) * root).ravel() for law in laws]
    )
    # Least squares over shares that sum to 1 is, up to scale, this non-negative problem.
    errors /= np.linalg.norm(errors, axis=0).min() + 1e-300
    shares = nnls(np.vstack([errors, np.ones(len(laws))]), np.r_[np.zeros(len(errors)), 1])[0]
    kept = np.flatnonzero(shares > 0.1 * shares.sum())
    if len(sample.x) <= _LARGE:  # the held-out rows are worth a second fit
        for k in kept[kept >= len(fitted)]:
            laws[k] = backends[k - len(fitted)](np.ones_like(held))
    shares = shares[None, kept] / shares[kept].sum()
    if len(kept) == 1:
        return laws[kept[0]]
    return Mixture(
        [laws[k] for k in kept], lambda z: shares.repeat(len(z), 0), sample.levels is not None
    )


def _expected(law: tlframe.Conditional, rows: tlframe.Sample, sample: tlframe.Sample) -> np.ndarray:
    """The law's mean of each of the sample's `features_of`, (row, function)."""
    values, weights = law.atoms(rows.z, 16)
    if sample.levels is not None:
        return weights  # all the discrete laws here list each level once, in order
    return (features_of(sample, 6)(values) * weights[..., None]).sum(-2)
