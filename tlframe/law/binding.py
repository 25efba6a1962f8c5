"""Give a law the arrays that an estimand asks for, and look at what it does with the data."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ..data.columns import spelt
from ..errors import TlframeError, listing
from .atoms import AtomicLaw, Atoms
from .compiled import call
from .estimands import Estimand
from .influence import Program, chunk_size, settle
from .operations import SAME_LEVEL, Ranked, Y, lift
from .quantiles import has_mass
from .structure import Structure, structure

_TIED_DOWN = 0.01  # a variance inflation factor of 100


class NoSuchLevel(TlframeError):
    """`P.at` sets the feature to `values`, which it never takes."""

    values: np.ndarray


def bound(estimand: Estimand, law: AtomicLaw, columns: Mapping[str, np.ndarray]) -> AtomicLaw:
    """For a pinned estimand. `columns` holds those that it reads, at the law's rows."""
    needs, atoms = _needs(estimand, law), law.atoms
    if estimand._reads:
        atoms = atoms._replace(z=np.array([columns[name] for name in estimand._reads], dtype=float))
    if "basis" in needs.uses:
        atoms = atoms._replace(basis=estimand._view.grid.basis(atoms.x[0]))
    law = replace(law, atoms=atoms)
    if "at" in needs.uses and len(atoms.x) == 1:
        law = replace(law, atoms=atoms._replace(levels=_meant_levels(estimand, law, needs)))
    return law


def doubts(estimand: Estimand, law: AtomicLaw) -> Iterator[str]:
    """About a law that is bound to it."""
    needs, levels = _needs(estimand, law), law.atoms.levels
    if levels is not None and np.isin(_set_values(estimand, law, needs)[0], levels).all():
        first, second = map(spelt, levels.ravel())
        yield (
            f"In P.at, 0 and 1 were read as its first and second level, {first} and {second}. If "
            "its own value was meant, recode the column as 0 and 1."
        )
    if needs.quantiles and any(map(_tied, zip(*_inspected(estimand, law, needs)[1], strict=True))):
        yield (
            "Many rows tie at a quantile, which then has no influence function. The estimate is "
            "of a smoothed quantile, which may lie between two values. Prefer a probability such "
            "as P.mean(P.y <= t)."
        )
    if needs.compares_y and _out_of_reach(_inspected(estimand, law, needs)[2]):
        yield (
            "It depends on an event that occurs in the data but not under the fitted law of y, "
            "such as an exact value or a far tail. So the estimate and the interval cannot be "
            "trusted. Compare with a point between two values, as in P.y < 0.5, or make the event "
            "itself the outcome."
        )
    if "basis" in needs.uses and _least_free_share(law.atoms) < _TIED_DOWN:
        yield (
            "Some of its values are absent, or the other columns all but tell them from the rest. "
            "So the data cannot place those values, and the intervals are unreliable. Drop the "
            "columns that are derived from it, or leave them out with `given`."
        )


def _least_free_share(atoms: Atoms) -> float:
    """Of the variance of any function in the basis, the least share that Z leaves at the data."""
    own, root = atoms.basis[:, -1], np.sqrt(atoms.w)
    free = (own - np.einsum("kar,ar->kr", atoms.basis, atoms.g)) * root
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(own, aweights=atoms.w, ddof=0)))
    # The basis sums to 1, so one direction is constant. Any other is a value that is absent.
    if len(variances) < 2 or variances[1] < 1e-12 * variances[-1]:
        return 0.0
    whitened = (axes[:, 1:] / np.sqrt(variances[1:])).T @ free
    return float(np.linalg.eigvalsh(whitened @ whitened.T)[0])


def _needs(estimand: Estimand, law: AtomicLaw) -> Structure:
    return structure(estimand, law.loss, law.classes, len(law.atoms.x), False)


def _meant_levels(estimand: Estimand, law: AtomicLaw, needs: Structure) -> np.ndarray | None:
    """The two levels, if the estimand means them by 0 and 1. Refuses any value that is no level."""
    levels = np.unique(law.atoms.x)
    plain, own = _set_values(estimand, law, needs)
    by_position = len(levels) == 2 and len(plain) > 0 and np.isin(plain, (0, 1)).all()
    values = own if by_position else np.union1d(plain, own)
    gaps = np.abs(values[:, None] - levels).min(1)
    if len(absent := values[~(gaps <= SAME_LEVEL * np.ptp(levels))]):
        heading = estimand._view.feature
        error = NoSuchLevel(
            f"{estimand.name!r} uses P.at to set {heading.name!r} to "
            f"{listing((f'{each:g}' for each in absent), 3)}, which it never takes. Its values "
            f"are {listing(heading.labels or map(spelt, levels))}. Keep a rule among them, as "
            "with jnp.clip."
        )
        error.values = absent
        raise error
    return levels[:, None] if by_position and tuple(levels) != (0, 1) else None


def _set_values(
    estimand: Estimand, law: AtomicLaw, needs: Structure
) -> tuple[np.ndarray, np.ndarray]:
    """What `P.at` is given: by numbers and plain rules, and by rules of the feature's value."""
    if needs.set_values is not None:
        return np.unique(needs.set_values), np.empty(0)
    found = [each for chunk in _inspected(estimand, law, needs)[0] for each in chunk]
    plain, own = (
        np.unique(np.concatenate([[], *(np.unique(x) for x, of_x in found if of_x == kind)]))
        for kind in (False, True)
    )
    return plain, own


def _inspected(estimand: Estimand, law: AtomicLaw, needs: Structure) -> list[Any]:
    """Each of the things that are `_seen`, for each chunk of rows."""
    atoms, program = law.atoms, Program(estimand, law.loss, law.classes)
    size = chunk_size(atoms.q.shape, law.classes, needs)

    def chunks() -> Iterator[Atoms]:
        return (atoms.chunk(slice(k, k + size), size) for k in range(0, len(atoms.w), size))

    means = settle(program, needs, chunks)[0] if needs.deep else list(map(np.ones, needs.means))
    return list(zip(*(call(_seen, program, each, means) for each in chunks()), strict=True))


def _seen(program: Program, atoms: Atoms, means: list[Array]) -> tuple[Any, list[Ranked], Any]:
    """The rules of `P.at`; what each quantile is taken of; and which y atoms change each mean."""
    P = program.run(atoms, means)[0]
    # Those within a derivative of the estimand's own cannot leave it.
    of_y = [jnp.moveaxis(each, Y, 0) for each in P._of_y if type(each) is type(P.y)]
    changes = [(each != each[0]).reshape(len(each), -1).any(1) for each in of_y]
    return [(lift(x), of_x) for x, of_x in P._set], P._ranked, changes


def _out_of_reach(chunks: tuple[list[np.ndarray], ...]) -> bool:
    """Whether some function of y has one value at all the atoms, and another in the data."""
    changes = (np.any(each, axis=0) for each in zip(*chunks, strict=True))
    return any(each[-1] and not each[:-1].any() for each in changes)


def _tied(chunks: tuple[Ranked, ...]) -> bool:
    values, weights = (np.concatenate([each[k] for each in chunks]) for k in (0, 1))
    counted = weights > 1e-20 * weights.max()  # which leaves out the padding
    level, conditional = float(chunks[0].level), bool(chunks[0].conditional)
    return counted.any() and has_mass(values[counted], weights[counted], level, conditional)
