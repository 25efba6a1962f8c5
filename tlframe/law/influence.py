"""Ψ and the parts of its influence function at a law, registered or derived by differentiation.

Rows go through in chunks of a fixed size, so memory is bounded and compiled code is shared. Rows
meet only in overall means. So each chunk is differentiated with the means and their cotangents held
fixed, and the pass is repeated until those settle: once for a sum of means, twice for a ratio.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import TlframeError
from .atoms import AtomicLaw, Atoms
from .compiled import call
from .estimands import Estimand
from .losses import Loss
from .operations import CONDITIONAL, MARGINAL, Law, lift
from .pairs import Summary
from .structure import placeholder, run, structure

_KEPT_WEIGHTS = 20_000_000  # of larger laws, D_Y is computed again when it is needed


class Program(NamedTuple):
    """What a compilation depends on, beside the shapes."""

    estimand: Estimand
    loss: Loss
    classes: int
    registered: bool
    empirical: bool

    def run(
        self, atoms: Atoms, means: list[Array], pairs: list[Summary] | None = None
    ) -> tuple[Law, Array, Any]:
        P = Law(atoms, self.loss, self.classes, means, self.empirical, pairs)
        value, influence = run(self.estimand, P, self.registered)
        return P, value, influence


class Parts(NamedTuple):
    """Each centred under its own law, but for `z`, whose law spans the chunks."""

    y: Any  # (y, x, row)
    x: Any  # (x, row)
    z: Any  # (row,)
    marginal: Any  # (x, row), or None
    slope: Any = None  # (x, row): of the least-squares line of `y` on a numeric outcome


@dataclass(frozen=True, eq=False)
class Influence:
    value: float
    y: np.ndarray  # (y, row): D_Y at the observed x
    x: np.ndarray  # (x, row): D_X
    empirical: np.ndarray  # (row,): the parts for Z and for the marginal law, which need no update
    slope: np.ndarray  # (x, row): the part of D_Y that is linear in a numeric y, per unit of y
    y_chunks: Callable[[], Iterable[tuple[slice, np.ndarray]]]  # D_Y at all atoms, by rows

    @property
    def observed(self) -> np.ndarray:
        """The influence function at each row's data."""
        return self.y[-1] + self.x[-1] + self.empirical


def evaluate(
    estimand: Estimand, law: AtomicLaw, *, derive: bool = False, empirical: bool = False
) -> Influence:
    """Ψ and its influence function.

    With `empirical`, overall means run over the observed rows, and all else counts as known.
    """
    registered = estimand.influence_function is not None and not (derive or empirical)
    atoms = law.atoms
    columns = 1 if atoms.x is None else len(atoms.x)
    needs = structure(estimand, law.loss, law.classes, columns, registered)
    if "x" not in needs.uses:
        atoms = atoms._replace(x=None)
    program = Program(estimand, law.loss, law.classes, registered, empirical)
    (count_y, count_x, count), size = atoms.q.shape, _chunk_size(law, needs.uses)

    chunks = [slice(start, min(start + size, count)) for start in range(0, count, size)]

    def second_rows() -> list[Summary]:
        found = (call(_paired, program, atoms.chunk(rows, size), means) for rows in chunks)
        parts = [[Summary.of(*each) for each in chunk] for chunk in found]
        return [Summary.merged(list(each)) for each in zip(*parts, strict=True)]

    def sweep() -> Iterator[tuple[slice, Parts, list[np.ndarray]]]:
        for rows in chunks:
            parts, totals = call(_parts, program, atoms.chunk(rows, size), means, cotangents, pairs)
            length = rows.stop - rows.start
            yield rows, Parts(*(p if p is None else p[..., :length] for p in parts)), totals

    y, x, z = np.zeros((count_y, count)), np.zeros((count_x, count)), np.empty(count)
    slope = np.zeros((count_x, count))
    marginal = None if law.donors is None or empirical else np.zeros((count_x, count))
    means = [np.ones(shape) for shape in needs.means]
    _, cotangents = call(_outer, (program, columns), means)
    pairs: list[Summary] = []
    for _ in range(2 * len(means) + 1):
        if needs.pairs and (needs.nested or not pairs):
            pairs = second_rows()
        kept, totals = [], [np.zeros_like(mean) for mean in means + means]
        for rows, parts, shares in sweep():
            totals = [np.asarray(a + b) for a, b in zip(totals, shares, strict=True)]
            z[rows] = parts.z
            if not empirical:
                y[:, rows], x[:, rows], slope[:, rows] = parts.y[:, -1], parts.x, parts.slope
                kept += [(rows, parts.y)] if atoms.q.size <= _KEPT_WEIGHTS else []
            if marginal is not None and parts.marginal is not None:
                marginal[:, rows] = parts.marginal
        used = means * needs.nested + cotangents * (not registered)
        means, inner = totals[: len(means)], totals[len(means) :]
        value, outer = call(_outer, (program, columns), means)
        cotangents = [np.asarray(a + b) for a, b in zip(outer, inner, strict=True)]
        if all(map(np.array_equal, used, means * needs.nested + cotangents * (not registered))):
            break

    z -= atoms.w @ z
    if marginal is not None:
        z += _at_own_value(law, marginal)
    if not np.isfinite(value + y.sum() + x.sum() + z.sum()):
        raise _not_finite(estimand, bool(np.isfinite(value)))
    return Influence(
        float(value), y, x, z, slope, lambda: kept or ((r, p.y) for r, p, _ in sweep())
    )


def _chunk_size(law: AtomicLaw, uses: frozenset[str]) -> int:
    count_y, count_x, _ = law.atoms.q.shape
    work = count_y * count_x ** (2 + ({"conditional", "marginal"} <= uses)) * max(law.classes, 1)
    return int(np.clip(2 ** int(np.log2(2**24 / work + 1)), 8, 1024))


def _at_own_value(law: AtomicLaw, part: np.ndarray) -> np.ndarray:
    """Average the marginal law's part over the rows that hold each value as an atom."""
    assert law.donors is not None
    labels, size = law.donors.atoms.ravel(), law.donors.own.max() + 1
    mass = (law.atoms.marginal[:-1] * law.atoms.w).ravel()
    sums = np.bincount(labels, mass * part[:-1].ravel(), size)
    own = (sums / (np.bincount(labels, mass, size) + 1e-300))[law.donors.own]
    return own - law.atoms.w @ own


def _not_finite(estimand: Estimand, only_influence: bool) -> TlframeError:
    subject = "The influence function of the estimand" if only_influence else "The estimand"
    return TlframeError(
        f"{subject} {estimand.name!r} is not finite at the fitted law. Look for a division by "
        "zero, a logarithm or root of a value that can be 0 or less, or P.at with a value that "
        "the feature never takes."
    )


def _outer(static: tuple[Program, int], means: list[Array]) -> tuple[Array, list[Array]]:
    """Ψ as a function of the overall means, and its gradient."""
    program, columns = static
    return jax.value_and_grad(lambda means: program.run(placeholder(columns, 2), means)[1])(means)


def _paired(program: Program, atoms: Atoms, means: list[Array]) -> list[tuple[Array, Array]]:
    """The values and weights of what each mean over pairs is taken of."""
    return program.run(atoms, means)[0]._paired


def _parts(
    program: Program,
    atoms: Atoms,
    means: list[Array],
    cotangents: list[Array],
    pairs: list[Summary],
) -> tuple[Parts, list[Array]]:
    """The parts; and the chunk's share of each mean, then of the derivative by each mean."""
    if program.registered:
        P, _, influence = program.run(atoms, means, pairs)
        sums = [summand.sum(-1) for summand in P._summands]
        nothing = [jnp.zeros_like(each) for each in sums]
        return _centred(atoms, _decompose(atoms, lift(influence))), sums + nothing

    def shares(weights: dict[str, Array], means: list[Array]) -> list[Array]:
        P = program.run(atoms._replace(**weights), means, pairs)[0]
        return [summand.sum(-1) for summand in P._summands]

    weights = {"w": atoms.w, "g": atoms.g, "q": atoms.q, "marginal": atoms.marginal}
    sums, pull_back = jax.vjp(shares, weights, means)
    by, inner = pull_back(cotangents)
    if program.empirical:
        return Parts(None, None, by["w"], None), sums + inner
    # Divide each gradient by the weight of what it conditions on.
    marginal = None if atoms.marginal is None else by["marginal"] / atoms.w
    parts = Parts(by["q"] / (atoms.w * atoms.g), by["g"] / atoms.w, by["w"], marginal)
    return _centred(atoms, parts), sums + inner


def _decompose(atoms: Atoms, influence: Array) -> Parts:
    """Split a registered influence function by its conditional means."""
    if influence.ndim > 5 or influence.shape[CONDITIONAL] > 1:
        raise TlframeError(
            "A registered influence function must be one number for each (X, Y, Z). "
            "Average over a redraw with P.mean(value, given='xyz')."
        )
    y, marginal = influence[0, 0], None
    if influence.shape[MARGINAL] > 1:
        # Only `P.marginal_term` varies along this axis, and it is added on, so slices part them.
        marginal = influence[:, 0, 0, 0]
        y = y - (marginal[0] - (marginal * atoms.marginal).sum(0))
    y = jnp.broadcast_to(y, atoms.q.shape)
    x = (y * atoms.q).sum(0)
    return Parts(y, x, (x * atoms.g).sum(0), marginal)


def _centred(atoms: Atoms, parts: Parts) -> Parts:
    def centre(part: Any, weights: Array) -> Any:
        return None if part is None else part - (part * weights).sum(0)

    y, x = centre(parts.y, atoms.q), centre(parts.x, atoms.g)
    noise = centre(atoms.noise[:, None], atoms.q)
    slope = (y * noise * atoms.q).sum(0) / ((noise**2 * atoms.q).sum(0) * atoms.spread + 1e-300)
    return Parts(y, x, parts.z, centre(parts.marginal, atoms.marginal), slope)
