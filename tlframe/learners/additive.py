"""A penalised linear model, with splines, surfaces and spikes where its residuals need them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ..data.folds import Fold
from .families import GAUSSIAN, Family
from .ridge import Ridge, refit, tune
from .rows import Predictor, Rows, restricted, source_columns
from .screening import Found, Screen
from .terms import Curve, Product, Spikes, Surface, Term

Spiking = Literal["any", "of traits", "none"]  # see `Screen.spikes`

_ROUNDS = 4  # of screening. Later terms are small, and trees collect them more cheaply.
_CURVES, _PAIRS = 8, 3  # the most that one round adds
# A strong term casts shadows on its correlates, so those under this share of it wait a round.
_SHADOW = 0.5
_FIRST_CURVATURE = 0.1  # about that of a likelihood of classes, beside a standardised number
_TUNING_ROWS = 5000  # penalties and terms gain little from more
_CELLS = 10_000_000  # of the basis, to bound memory


@dataclass(frozen=True, eq=False)
class Additive:
    family: Family
    terms: Sequence[Term]
    coefficients: np.ndarray  # of the intercept, the columns, and each term's basis

    @property
    def products(self) -> list[Product]:
        return [term for term in self.terms if type(term) is Product]

    def link(self, z: np.ndarray) -> np.ndarray:
        """The linear predictor, (row, output)."""
        end = 1 + z.shape[1]
        eta = self.coefficients[0] + z @ self.coefficients[1:end]
        for term in self.terms:
            start, end = end, end + term.size
            eta += term.times(z, self.coefficients[start:end])
        return eta

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.family.mean(self.link(z))


def linear_predictors(models: Sequence[Additive], z: np.ndarray) -> np.ndarray:
    """(model, row, output), for the models of one fit, whose basis is then computed only once."""
    together = replace(models[0], coefficients=np.hstack([each.coefficients for each in models]))
    return together.link(z).reshape(len(z), len(models), -1).swapaxes(0, 1)


def additive(
    rows: Rows,
    family: Family,
    folds: Sequence[Fold],
    seed: int,
    *,
    flexible: bool = True,
    spikes: Spiking = "any",
) -> list[Additive]:
    """Splines and interactions, with penalties by marginal likelihood.

    The terms and the penalties are chosen once, and the coefficients for each fold.
    """
    tuning = rows.capped(_TUNING_ROWS)
    terms, basis, tuned = _select(tuning, family, flexible and rows.z.shape[1] > 0, spikes)
    rows, folds = restricted(rows, folds, max(2 * _TUNING_ROWS, _CELLS // len(tuned.penalties)))
    if len(rows.z) > len(basis):
        basis = np.hstack([np.ones((len(rows.z), 1)), rows.z, *(term(rows.z) for term in terms)])
    fits = refit(rows._replace(z=basis), family, tuned, folds)
    return [Additive(family, terms, each) for each in fits]


def three_way(
    products: list[Product], rows: Rows, family: Family, folds: Sequence[Fold], seed: int
) -> list[Predictor]:
    """The additive model again, with its products as columns that can interact in their turn."""

    def widened(z: np.ndarray) -> np.ndarray:
        return np.hstack([z, *(product(z) for product in products)])

    def predict(model: Additive, z: np.ndarray) -> np.ndarray:
        return model(widened(z))

    models = additive(rows._replace(z=widened(rows.z)), family, folds, seed)
    return [partial(predict, model) for model in models]


def _select(
    rows: Rows, family: Family, flexible: bool, spikes: Spiking
) -> tuple[list[Term], np.ndarray, Ridge]:
    """The terms, the whole basis at these rows, and its fit."""
    z, sources = rows.z, source_columns(rows.z)
    # The numbers share a penalty, and so do the levels of each category.
    single = np.bincount(sources)[sources] == 1
    blocks = np.r_[0, np.where(single, 1, 2 + sources)]
    basis = np.column_stack([np.ones(len(z)), z])

    def tuned(start: Ridge) -> Ridge:
        sparse = (np.arange(len(blocks)) <= z.shape[1]) & (blocks > 0)
        return tune(rows._replace(z=basis), family, blocks, start, sparse)

    # The first penalties expect the columns to explain half of y. Lower ones can get stuck at an
    # exact fit, where there are more columns than rows.
    start = Ridge.start(rows, family).widened(len(blocks))
    start.penalties[1:] = z.shape[1] * (1 if family is GAUSSIAN else _FIRST_CURVATURE)
    fit = tuned(start)
    if family is not GAUSSIAN:  # the curvature at the intercept was only a first guess
        fit = tuned(fit)
    if not flexible:
        return [], basis, fit
    screen, terms, used = Screen(rows), list[Term](), set[tuple[int, ...]]()
    for number in range(_ROUNDS + 1):  # the last is for spikes alone
        residuals = rows.y - family.mean(basis @ fit.coefficients)
        if (residuals**2).mean() < 1e-12 * rows.y.var():
            break
        sizes = np.abs(fit.coefficients[1 : 1 + z.shape[1]]).max(1) * z.std(0)
        smooth = _smooth(screen, residuals, sizes, used) if number < _ROUNDS else []
        used.update(smooth)
        # A curve that is still missing also makes the rows of a value err alike, so spikes wait.
        added = [term for columns in smooth for term in _terms(z, screen, columns)]
        if spikes != "none" and not added:
            added = _spikes(z, screen.spikes(residuals, traits=spikes == "of traits"), terms)
        if not added:
            break
        terms += added
        basis = np.hstack([basis, *(term(z) for term in added)])
        numbers = blocks.max() + 1 + np.arange(len(added))
        blocks = np.r_[blocks, np.repeat(numbers, [term.size for term in added])]
        fit = tuned(fit)
    return terms, basis, fit


def _smooth(
    screen: Screen, residuals: np.ndarray, sizes: np.ndarray, used: set[tuple[int, ...]]
) -> list[tuple[int, ...]]:
    """The columns that need a curve, and the pairs that need a surface."""
    found = _strongest(screen.curves(residuals), used, _CURVES)
    found += _strongest(screen.pairs(residuals, sizes), used, _PAIRS)
    return [columns for score, columns in found if score > _SHADOW * max(found)[0]]


def _spikes(z: np.ndarray, found: Found, terms: list[Term]) -> list[Term]:
    """For one column at a time, since several may tell the same groups of rows apart."""
    used = {tuple(each.columns) for each in terms if isinstance(each, Spikes)}
    return [Spikes(z, j) for _, (j,) in _strongest(found, used, 1)]


def _strongest(found: Found, used: set[tuple[int, ...]], most: int) -> Found:
    return sorted((each for each in found if each[1] not in used), reverse=True)[:most]


def _terms(z: np.ndarray, screen: Screen, columns: tuple[int, ...]) -> list[Term]:
    if len(columns) == 1:
        return [Curve(z, screen.scaling, columns[0])]
    pair = columns[0], columns[1]
    kinds = [Product, Surface] if screen.scaling.curved[list(pair)].any() else [Product]
    return [kind(z, screen.scaling, pair) for kind in kinds]
