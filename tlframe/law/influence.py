"""Ψ and the parts of its influence function at a law, registered or derived by differentiation.

Rows go through in chunks of a fixed size, so memory is bounded and compiled code is shared. Rows
meet only in overall means. So the means are summed first, and then each chunk is differentiated
with the means held fixed and their cotangents known.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import TlframeError
from .atoms import AtomicLaw, Atoms
from .estimands import Estimand
from .losses import Loss
from .operations import CONDITIONAL, MARGINAL, Law, X, Y, average, lift
from .structure import run, structure

_KEPT_WEIGHTS = 20_000_000  # of larger laws, D_Y is computed again when it is needed


class Program(NamedTuple):
    """What a compilation depends on, beside the shapes."""

    estimand: Estimand
    loss: Loss
    classes: int
    registered: bool
    empirical: bool

    def run(self, atoms: Atoms, means: list[Array]) -> tuple[Law, Array, Any]:
        P = Law(atoms, self.loss, self.classes, means, self.empirical)
        value, influence = run(self.estimand, P, self.registered)
        return P, jnp.asarray(value, dtype=float), influence


class Parts(NamedTuple):
    """Each centred under its own law, but for `z`, whose law spans the chunks."""

    y: Any  # (y, x, row)
    x: Any  # (x, row)
    z: Any  # (row,)
    marginal: Any  # (x, row), or None


@dataclass(frozen=True, eq=False)
class Influence:
    value: float
    y: np.ndarray  # (y, row): D_Y at the observed x
    x: np.ndarray  # (x, row): D_X
    empirical: np.ndarray  # (row,): the parts for Z and for the marginal law, which need no update
    y_chunks: Callable[[], Iterator[tuple[slice, np.ndarray]]]  # D_Y at all atoms, by rows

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
    (count_y, count_x, count), size = atoms.q.shape, _chunk_size(law)
    spans = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    small = atoms.q.size <= _KEPT_WEIGHTS

    with jax.enable_x64(True):
        chunks = [jax.device_put(atoms.chunk(rows, size)) for rows in spans] if small else []

    def sweep(function: Any, *arguments: Any) -> Iterator[tuple[slice, Any]]:
        for k, rows in enumerate(spans):
            with jax.enable_x64(True):
                chunk = chunks[k] if small else atoms.chunk(rows, size)
                output = jax.tree.map(np.asarray, function(program, chunk, *arguments))
            yield rows, output

    def total(outputs: Iterator[list[np.ndarray]]) -> list[np.ndarray]:
        return [np.asarray(sum(each)) for each in zip(*outputs, strict=True)]

    means = [np.ones(shape) for shape in needs.means]
    for _ in range(needs.depth):
        means = total(sums for _, sums in sweep(_sums, means))
    inner = [np.zeros(shape) for shape in needs.means]
    for _ in range(0 if registered else needs.depth - 1):
        inner = total(output[2] for _, output in sweep(_parts, means, inner))

    y, x, z = np.zeros((count_y, count)), np.zeros((count_x, count)), np.empty(count)
    marginal = None if law.donors is None or empirical else np.zeros((count_x, count))
    kept = []
    for rows, (value, padded, _) in sweep(_parts, means, inner):  # noqa: B007
        parts = jax.tree.map(lambda part, rows=rows: part[..., : rows.stop - rows.start], padded)
        z[rows] = parts.z
        if not empirical:
            y[:, rows], x[:, rows] = parts.y[:, -1], parts.x
            kept += [(rows, parts.y)] if small else []
        if marginal is not None and parts.marginal is not None:
            marginal[:, rows] = parts.marginal
    z -= atoms.w @ z
    if marginal is not None:
        z += _at_own_value(law, marginal)
    if not np.isfinite(value + y.sum() + x.sum() + z.sum()):
        raise _not_finite(estimand, bool(np.isfinite(value)))

    def y_chunks() -> Iterator[tuple[slice, np.ndarray]]:
        again = sweep(_parts, means, inner)
        cut = ((rows, output[1].y[..., : rows.stop - rows.start]) for rows, output in again)
        return iter(kept) if small else cut

    return Influence(float(value), y, x, z, y_chunks)


def _chunk_size(law: AtomicLaw) -> int:
    count_y, count_x, _ = law.atoms.q.shape
    work = count_y * count_x**2 * max(law.classes, 1)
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


@partial(jax.jit, static_argnums=0)
def _sums(program: Program, atoms: Atoms, means: list[Array]) -> list[Array]:
    return [summand.sum(-1) for summand in program.run(atoms, means)[0]._summands]


@partial(jax.jit, static_argnums=0)
def _parts(
    program: Program, atoms: Atoms, means: list[Array], inner: list[Array]
) -> tuple[Array, Parts, list[Array]]:
    """Ψ, the parts, and this chunk's share of the derivative that reaches means through others."""
    if program.registered:
        P, value, influence = program.run(atoms, means)
        return value, _centred(atoms, _decompose(P, atoms, lift(influence))), inner
    value, outer = jax.value_and_grad(lambda means: program.run(atoms, means)[1])(means)

    def linearised(weights: dict[str, Array], means: list[Array]) -> Array:
        summands = program.run(atoms._replace(**weights), means)[0]._summands
        terms = zip(summands, outer, inner, strict=True)
        return sum((((a + b) * each.sum(-1)).sum() for each, a, b in terms), jnp.zeros(()))

    weights = {"w": atoms.w, "g": atoms.g, "q": atoms.q, "marginal": atoms.marginal}
    by, inner = jax.grad(linearised, argnums=(0, 1))(weights, means)
    if program.empirical:
        return value, Parts(None, None, by["w"], None), inner
    # Divide each gradient by the weight of what it conditions on.
    marginal = None if atoms.marginal is None else by["marginal"] / atoms.w
    parts = Parts(by["q"] / (atoms.w * atoms.g), by["g"] / atoms.w, by["w"], marginal)
    return value, _centred(atoms, parts), inner


def _decompose(P: Law, atoms: Atoms, influence: Array) -> Parts:
    """Split a registered influence function by its conditional means."""
    if influence.ndim > 5 or influence.shape[CONDITIONAL] > 1:
        raise TlframeError(
            "A registered influence function must be one number for each (X, Y, Z). "
            "Average over a conditional redraw with P.mean(value, given='xyz')."
        )
    marginal = None
    if influence.shape[MARGINAL] > 1:
        marginal = average(average(influence, atoms.q, Y), atoms.g, X)[:, 0, 0, 0]
    y = jnp.broadcast_to(P.mean(influence, "xyz")[0, 0], atoms.q.shape)
    x = (y * atoms.q).sum(0)
    return Parts(y, x, (x * atoms.g).sum(0), marginal)


def _centred(atoms: Atoms, parts: Parts) -> Parts:
    def centre(part: Any, weights: Array) -> Any:
        return None if part is None else part - (part * weights).sum(0)

    y, x = centre(parts.y, atoms.q), centre(parts.x, atoms.g)
    return Parts(y, x, parts.z, centre(parts.marginal, atoms.marginal))
