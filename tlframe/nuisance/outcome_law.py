"""The law of Y at each x atom, from the learner and its residuals."""

from collections.abc import Iterator

import numpy as np

from ..data.limits import available_memory
from ..errors import TlframeError
from ..law.atoms import TINY, AtomicLaw, Atoms, Donors
from ..learners.families import POISSON
from ..learners.rows import unit_codes
from .densities import slices
from .redraws import HeldOut, Redraws
from .spec import FitSpec

MAX_WEIGHTS = 2_000_000_000
_SIZES = (0, 4, 16, 32, 64)  # numbers of x atoms are padded to these, to share compilations
_FEWEST_RESIDUALS = 10  # for a spread
# A loss that is linear in y needs little more than the mean and the variance.
_FEW_Y_ATOMS, _MANY_Y_ATOMS = 6, 24


def atomic_law(spec: FitSpec, redraws: Redraws) -> AtomicLaw:
    held, x, g, f, marginal, donors = _padded(redraws)
    outcome, rows, one = spec.outcome, held.rows, np.ones((1, 1))
    if spec.classes:
        centre, spread, noise = 0 * one, one, np.arange(spec.classes + 1.0)[:, None]
        q = np.concatenate([1 - f, f, 0 * f] if len(f) == 1 else [f, 0 * f[:1]])
    else:
        # A count's residuals are relative, so that its atoms are never negative.
        centre, spread = f[0], f[0] if spec.family is POISSON else one
        noise, share = _residuals(spec, held, centre[-1], spread[-1])
        q = np.broadcast_to(np.append(share, 0)[:, None, None], (len(share) + 1, *g.shape))

    w, fluctuating = (outcome.weights[rows] * each for each in (held.evaluates, held.fluctuates))
    atoms = Atoms(w / w.sum(), g, q, x, centre, spread, noise, outcome.values[rows], marginal)
    return AtomicLaw(
        atoms,
        spec.loss,
        spec.classes,
        fluctuating / fluctuating.sum(),
        outcome.units[rows],
        donors,
        log_link=spec.family is POISSON,
    )


def check_size(spec: FitSpec, name: str, size: int, columns: int) -> int:
    """How many laws of a feature with `size` x atoms fit in memory at once. Refuses if none."""
    rows, count_x, count_y = len(spec.table), _padded_size(size) + 1, _y_atoms(spec) + 1
    copies = 4 if spec.classes else 1  # class probabilities are also predictions
    weights = rows * count_x * (copies * count_y + columns + 6)
    limit = min(MAX_WEIGHTS, available_memory() // 12)
    if weights > limit:
        raise TlframeError(
            f"The law of {name!r} needs {weights:,} numbers ({rows:,} rows, {count_x} values of "
            f"the feature, {count_y} of the outcome), over the limit of {limit:,}. "
            f"Use at most {rows * limit // weights:,} rows, or merge levels or classes."
        )
    return limit // weights


def _y_atoms(spec: FitSpec) -> int:
    return spec.classes or (_FEW_Y_ATOMS if spec.loss.slope else _MANY_Y_ATOMS)


def _padded_size(size: int) -> int:
    return next(each for each in _SIZES if each >= size)


def _padded(redraws: Redraws) -> Redraws:
    """Repeat the first atom, with no weight, before the observed one."""
    size = len(redraws.g) - 1
    if (extra := _padded_size(size) - size) == 0:
        return redraws
    index = np.r_[0:size, np.zeros(extra, dtype=int), size]
    held, x, g, f, marginal, donors = redraws
    g, pad = g[index], slice(size, -1)
    g[pad] = TINY
    if marginal is not None and donors is not None:
        marginal, donors = marginal[index], Donors(donors.atoms[index[:-1]], donors.own)
        marginal[pad] = 0
    return Redraws(held, x[:, index], g, f[:, index], marginal, donors)


def _residuals(
    spec: FitSpec, held: HeldOut, centre: np.ndarray, spread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Centred atoms of other rows' held-out residuals, (atom, row), and their weights."""
    y, rows = spec.outcome.values[held.rows], held.rows
    residuals, weights = (y - centre) / spread, spec.outcome.weights[rows] * spread
    noise = np.zeros((_y_atoms(spec) + 1, len(rows)))
    for apply_rows, fit_rows in _halves(held, spec.outcome.units[rows]):
        pool, mass = residuals[fit_rows], weights[fit_rows]
        (values,), share = slices(pool, mass, len(noise) - 1)
        if spec.family is POISSON:
            ratios = np.maximum(1 + values, 0) + 1e-6
            values = ratios / (ratios @ share)
        elif spec.loss.slope:  # only the variance matters, so the atoms keep even a long tail's
            mean = values @ share
            variance = mass @ (pool - mean) ** 2 / mass.sum()
            values = (values - mean) * np.sqrt(variance / ((values - mean) ** 2 @ share + 1e-300))
            if not values.any():  # a fit with no error at all still needs a direction to move in
                values = 1e-12 * y.std() * np.arange(len(share))
        noise[:-1, apply_rows] = (values - values @ share)[:, None]
    return noise, share


def _halves(held: HeldOut, units: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each half of each fold, with the rows that it borrows residuals from.

    They are the other half, whose predictions owe nothing to its outcomes.
    """
    for k in np.unique(held.fold):
        positions = np.flatnonzero(held.fold == k)
        odd = unit_codes(len(positions), units[positions]) % 2 == 1
        for half in (odd, ~odd):
            others = positions[~half & held.fluctuates[positions]]
            if len(others) < _FEWEST_RESIDUALS:
                others = np.concatenate([others, np.flatnonzero(held.fold != k)])
            if half.any():
                yield positions[half], others if len(others) else positions
