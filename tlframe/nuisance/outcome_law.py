"""The law of Y at each x atom, from the learner and its residuals."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..data.columns import ROWS_PER_TERM
from ..data.limits import available_memory
from ..errors import TlframeError
from ..law.atoms import TINY, AtomicLaw, Atoms, Donors
from ..law.estimands import Estimand
from ..law.influence import evaluate
from ..learners.families import GAUSSIAN, POISSON
from ..learners.rows import subsample, unit_codes
from .densities import slices
from .redraws import HeldOut, Redraws
from .spec import FitSpec
from .spread import BANDS, Spread

MAX_WEIGHTS = 2_000_000_000
_SIZES = (0, 4, 16, 32, 64)  # numbers of x atoms are padded to these, to share compilations
_TRIAL_ROWS = 256  # enough to see whether Ψ changes at all
# Most estimands need little more of Y than its mean and its variance.
_FEW_Y_ATOMS, _MANY_Y_ATOMS = 6, 24


def atomic_law(
    spec: FitSpec, redraws: Redraws, shaped: Spread | None, order: list[int]
) -> AtomicLaw:
    """Unless it is `shaped`, a number's residuals have one law for all rows."""
    held, x, g, f, marginal, donors = redraws
    outcome, rows, one = spec.outcome, held.rows, np.ones((1, 1))
    if spec.classes:
        centre, spread, noise = 0 * one, one, np.arange(spec.classes + 1.0)[:, None]
        q = np.concatenate([1 - f, f, 0 * f] if len(f) == 1 else [f, 0 * f[:1]])
    else:
        # A count's residuals are relative, so that its atoms are never negative.
        centre, spread = f[0], f[0] if spec.family is POISSON else shaped.scale if shaped else one
        noise, share = _residuals(spec, held, centre[-1], spread[-1], _y_atoms(spec, bool(shaped)))
        q = np.broadcast_to(np.append(share, 0)[:, None, None], (len(share) + 1, *g.shape))
        if shaped:
            q, centre, spread = _reshaped(q, centre, spread, noise, shaped.bands)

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
        clustered=outcome.clustered,
        rows=rows,
        order=order,
    )


def few_rows(law: AtomicLaw) -> AtomicLaw:
    """For a trial of how Ψ behaves."""
    return law.take(subsample(len(law.units), _TRIAL_ROWS))


def depends_on_shape(spec: FitSpec, estimand: Estimand, law: AtomicLaw) -> bool:
    """Whether Ψ changes when the spread of y is made uneven, with its mean variance kept."""
    if spec.family is not GAUSSIAN:
        return False
    law = few_rows(law)
    atoms, rng = law.atoms, np.random.default_rng(0)
    # In both laws the means move a little, so that Ψ is more than rounding error, and the atoms
    # reach further in some rows. The shapes of the arrays stay, so nothing is compiled again.
    centre = atoms.centre * rng.uniform(0.95, 1.05, atoms.g.shape)
    noise, q = atoms.noise * rng.lognormal(size=len(atoms.w)), atoms.q
    u = (noise / np.sqrt((q[:, 0] * noise**2).sum(0)))[:, None]
    widening = u**2 - 1 - u * (q * u**2 * u).sum(0)  # a tilt that leaves the mean alone
    gains = atoms.w * atoms.g * (q * widening * noise[:, None] ** 2).sum(0)
    sizes = rng.uniform(-0.5, 0.5, gains.shape) / np.abs(widening[:-1]).max()
    sizes -= (sizes * gains).sum() / gains.sum()
    atoms = atoms._replace(centre=centre, noise=noise)
    laws = (replace(law, atoms=atoms._replace(q=each)) for each in (q, q * (1 + sizes * widening)))
    try:
        even, uneven = (evaluate(estimand, each) for each in laws)
    except TlframeError:  # as when the logarithm of y is taken
        return True
    return abs(uneven.value - even.value) > 1e-8 * (abs(even.value) + even.observed.std())


def _reshaped(
    q: np.ndarray, centre: np.ndarray, spread: np.ndarray, noise: np.ndarray, bands: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each band of atoms its own probability, and keep the mean and the mean deviation."""
    within = q[:-1].reshape(BANDS, -1, *q.shape[1:])
    within = within / within.sum(1, keepdims=True) * bands[:, None] / bands.sum(0)
    weights, values = np.concatenate([*within, q[-1:]]), noise[:, None]
    mean = (weights * values).sum(0)
    spread = spread * (q * np.abs(values)).sum(0) / (weights * np.abs(values - mean)).sum(0)
    return weights, centre - spread * mean, spread


def check_size(spec: FitSpec, name: str, size: int, columns: int, shaped: bool = False) -> int:
    """How many laws of a feature with `size` x atoms fit in memory at once. Refuses if none."""
    rows, count_x, count_y = len(spec.table), _padded_size(size) + 1, _y_atoms(spec, shaped) + 1
    copies = 4 if spec.classes or shaped else 1  # otherwise all rows share the weights of y
    weights = rows * count_x * (copies * count_y + columns + 6)
    limit = min(MAX_WEIGHTS, available_memory() // 12)
    if weights > limit:
        raise TlframeError(
            f"The law of {name!r} needs {weights:,} numbers ({rows:,} rows, {count_x} values of "
            f"the feature, {count_y} of the outcome), over the limit of {limit:,}. "
            f"Use at most {rows * limit // weights:,} rows, or merge levels or classes."
        )
    return limit // weights


def _y_atoms(spec: FitSpec, shaped: bool) -> int:
    return spec.classes or (_MANY_Y_ATOMS if shaped or not spec.loss.slope else _FEW_Y_ATOMS)


def _padded_size(size: int) -> int:
    return next(each for each in _SIZES if each >= size)


def padded(redraws: Redraws) -> Redraws:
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
    spec: FitSpec, held: HeldOut, centre: np.ndarray, spread: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Centred atoms of other rows' held-out residuals, (atom, row), and their weights."""
    y, rows = spec.outcome.values[held.rows], held.rows
    residuals, weights = (y - centre) / spread, spec.outcome.weights[rows] * spread
    noise = np.zeros((size + 1, len(rows)))
    for apply_rows, fit_rows in _halves(held, spec.outcome.units[rows]):
        pool, mass = residuals[fit_rows], weights[fit_rows]
        (values,), share = slices(pool, mass, len(noise) - 1)
        if spec.family is POISSON:
            ratios = np.maximum(1 + values, 0) + 1e-6
            values = ratios / (ratios @ share)
        elif size == _FEW_Y_ATOMS:  # only the variance matters, so keep even a long tail's
            mean = values @ share
            variance = mass @ (pool - mean) ** 2 / mass.sum()
            values = (values - mean) * np.sqrt(variance / ((values - mean) ** 2 @ share + 1e-300))
        if not np.ptp(values):  # a fit with no error at all still needs a direction to move in
            values = 1e-12 * (y.std() if spec.family is GAUSSIAN else 1) * np.arange(len(share))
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
            if len(others) < ROWS_PER_TERM:
                others = np.concatenate([others, np.flatnonzero(held.fold != k)])
            if half.any():
                yield positions[half], others if len(others) else positions
