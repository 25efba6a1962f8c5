"""Ψ and the parts of its influence function at a law, registered or derived by differentiation.

Rows go through in chunks of a fixed size, so memory is bounded and compiled code is shared. Rows
meet only in overall means. So each chunk is differentiated with the means and their cotangents held
fixed, and the pass is repeated until those settle: once for a sum of means, twice for a ratio.
An estimand's several values share each pass.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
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
from .structure import Structure, placeholder, run, structure

_KEPT_WEIGHTS = 20_000_000  # of larger laws, D_Y is computed again when it is needed

Chunks = Callable[[], Iterable[Atoms]]
ByRows = Iterable[tuple[slice, np.ndarray]]


class Program(NamedTuple):
    """What a compilation depends on, beside the shapes."""

    estimand: Estimand
    loss: Loss
    classes: int
    registered: bool = False
    empirical: bool = False
    settled: bool = False  # whether the overall means are known before any derivative is taken

    def run(
        self, atoms: Atoms, means: list[Array], pairs: list[Summary] | None = None
    ) -> tuple[Law, Array, Any]:
        atoms = _with_all_weights(atoms)
        P = Law(atoms, self.loss, self.classes, means, self.empirical, pairs, self.estimand._view)
        values, influences = run(self.estimand, P, self.registered)
        return P, values, influences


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
    y_chunks: Callable[[], ByRows]  # D_Y at all atoms

    @property
    def observed(self) -> np.ndarray:
        """The influence function at each row's data."""
        return self.y[-1] + self.x[-1] + self.empirical


@dataclass(frozen=True, eq=False)
class Influences:
    """The same for all of an estimand's values, along a first axis."""

    values: np.ndarray
    y: np.ndarray
    x: np.ndarray
    empirical: np.ndarray
    slope: np.ndarray
    y_chunks: Callable[[np.ndarray], ByRows]  # of the combination with those coefficients

    def __iter__(self) -> Iterator[Influence]:
        for k, own in enumerate(np.eye(len(self.values))):
            parts = self.y[k], self.x[k], self.empirical[k], self.slope[k]
            yield Influence(float(self.values[k]), *parts, partial(self.y_chunks, own))

    def combined(self, coefficients: np.ndarray) -> Influence:
        arrays = self.y, self.x, self.empirical, self.slope
        y, x, empirical, slope = (np.tensordot(coefficients, each, 1) for each in arrays)
        y_chunks = partial(self.y_chunks, coefficients)
        return Influence(float(coefficients @ self.values), y, x, empirical, slope, y_chunks)


class Scalar(Estimand):
    """One number that is made of an estimand's several values, for the steps that need one."""

    def __init__(self, whole: Estimand, evaluated: Callable[[AtomicLaw], Influence]) -> None:
        super().__init__(whole.name, whole.functional, importance=whole.importance)
        self.evaluated = evaluated


def evaluate(
    estimand: Estimand, law: AtomicLaw, *, derive: bool = False, empirical: bool = False
) -> Influence:
    """Ψ and its influence function, for an estimand that is one number."""
    if isinstance(estimand, Scalar):
        return estimand.evaluated(law)
    (influence,) = evaluate_all(estimand, law, derive=derive, empirical=empirical)
    return influence


def evaluate_all(
    estimand: Estimand,
    law: AtomicLaw,
    *,
    derive: bool = False,
    empirical: bool = False,
    combination: np.ndarray | None = None,
) -> Influences:
    """Each value of Ψ with its influence function, or only one linear `combination` of them.

    With `empirical`, overall means run over the observed rows, and all else counts as known.
    """
    registered = estimand.influence_function is not None and not (derive or empirical)
    columns = 1 if law.atoms.x is None else len(law.atoms.x)
    needs = structure(estimand, law.loss, law.classes, columns, registered)
    atoms = law.atoms if needs.uses & {"x", "at", "grid"} else law.atoms._replace(x=None)
    program = Program(estimand, law.loss, law.classes, registered, empirical, bool(needs.values))
    (count_y, count_x, count), size = atoms.shape, chunk_size(atoms.shape, law.classes, needs)
    spans = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    mixing = np.eye(max(needs.values, 1)) if combination is None else combination[None]
    keeping = len(mixing) == 1 and count_y * count_x * count <= _KEPT_WEIGHTS

    def chunks() -> Iterator[Atoms]:
        return (atoms.chunk(rows, size) for rows in spans)

    def sweep(
        mixing: np.ndarray, cotangents: list[np.ndarray]
    ) -> Iterator[tuple[slice, Parts, list[np.ndarray], list[np.ndarray]]]:
        for rows, chunk in zip(spans, chunks(), strict=True):
            parts, sums, inner = call(_parts, program, chunk, means, pairs, mixing, cotangents)
            length = rows.stop - rows.start
            yield rows, Parts(*(p if p is None else p[..., :length] for p in parts)), sums, inner

    def y_chunks(coefficients: np.ndarray) -> ByRows:
        if kept:
            factor = coefficients.item()
            return kept if factor == 1 else [(rows, factor * part) for rows, part in kept]
        mixed = [np.tensordot(coefficients[None], each, 1) for each in cotangents]
        return ((rows, parts.y[0]) for rows, parts, *_ in sweep(coefficients[None] @ mixing, mixed))

    y, z = np.zeros((len(mixing), count_y, count)), np.empty((len(mixing), count))
    x, slope = np.zeros((2, len(mixing), count_x, count))
    marginal = None if law.donors is None or empirical else np.zeros(x.shape)
    means, pairs = [np.ones(shape) for shape in needs.means], list[Summary]()
    if program.settled:
        means, pairs = settle(program, needs, chunks)
    cotangents = [] if registered else _through_means(program, columns, means, mixing)[1]
    for _ in range(2 * len(means) + 1):
        if needs.pairs and not program.settled and (needs.nested or not pairs):
            pairs = _whole_laws(program, chunks, means)
        kept, totals, inner = [], _zeros(means), _zeros(cotangents)
        for rows, parts, sums, by_means in sweep(mixing, cotangents):
            totals, inner = _added(totals, sums), _added(inner, by_means)
            z[:, rows] = parts.z
            if not empirical:
                y[..., rows], x[..., rows] = parts.y[:, :, -1], parts.x
                slope[..., rows] = parts.slope
                kept += [(rows, parts.y[0])] if keeping else []
            if marginal is not None and parts.marginal is not None:
                marginal[..., rows] = parts.marginal
        used = means * needs.nested + cotangents * (not registered)
        means = means if program.settled else totals
        values, outer = _through_means(program, columns, means, mixing)
        cotangents = _added(outer, inner)
        if all(map(np.array_equal, used, means * needs.nested + cotangents * (not registered))):
            break

    z -= (z @ atoms.w)[:, None]
    if marginal is not None:
        z += [_at_own_value(law, each) for each in marginal]
    if not np.isfinite(values.sum() + y.sum() + x.sum() + z.sum()):
        raise not_finite(estimand, bool(np.isfinite(values).all()))
    return Influences(values, y, x, z, slope, y_chunks)


def values_at(estimand: Estimand, loss: Loss, classes: int, chunks: Chunks) -> np.ndarray:
    """Ψ alone, for a feature of one column, at a law that need not fit in memory."""
    program, needs = Program(estimand, loss, classes), structure(estimand, loss, classes, 1, False)
    values, _ = call(_outer, (program, 1), settle(program, needs, chunks)[0])
    if not np.isfinite(values).all():
        raise not_finite(estimand, False)
    return values


def settle(
    program: Program, needs: Structure, chunks: Chunks
) -> tuple[list[np.ndarray], list[Summary]]:
    """The overall means and the whole laws, by passes that take no derivative."""
    means, pairs = [np.ones(shape) for shape in needs.means], list[Summary]()
    for _ in needs.means:
        before, means = means, _zeros(means)
        pairs = _whole_laws(program, chunks, before) if needs.pairs else []
        for chunk in chunks():
            means = _added(means, call(_sums, program, chunk, before, pairs))
        if not needs.deep or all(map(np.array_equal, before, means)):
            break
    return means, pairs


def chunk_size(shape: tuple[int, ...], classes: int, needs: Structure) -> int:
    """For atoms of that shape, (y, x, ...). Several values share the room of one."""
    redraws = 2 + ({"conditional", "marginal"} <= needs.uses)
    work = shape[0] * shape[1] ** redraws * max(classes, 1)
    # With a number's two atoms, a call costs as much as 512 rows of arithmetic.
    longest = 1024 if shape[0] == 3 and not classes else 512
    rows = min(2**24 / work + 1, longest, 2**19 / (shape[0] * shape[1] * needs.values + 1))
    return max(2 ** int(np.log2(rows)), 8)


def _whole_laws(program: Program, chunks: Chunks, means: list[np.ndarray]) -> list[Summary]:
    parts = []
    for chunk in chunks():
        found = call(_paired, program, chunk, means)
        if any((weights < 0).any() for _, weights in found):
            raise not_finite(program.estimand, False)
        parts.append([Summary.of(*each) for each in found])
    return [Summary.merged(list(each)) for each in zip(*parts, strict=True)]


def _through_means(
    program: Program, columns: int, means: list[np.ndarray], mixing: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The combinations of the values, and their derivatives by each overall mean."""
    values, jacobians = call(_outer, (program, columns), means)
    return mixing @ values, [np.tensordot(mixing, each, 1) for each in jacobians]


def _zeros(arrays: list[np.ndarray]) -> list[np.ndarray]:
    return [np.zeros_like(each) for each in arrays]


def _added(totals: list[np.ndarray], shares: list[np.ndarray]) -> list[np.ndarray]:
    """No shares add nothing."""
    return [np.asarray(a + b) for a, b in zip(totals, shares, strict=True)] if shares else totals


def _at_own_value(law: AtomicLaw, part: np.ndarray) -> np.ndarray:
    """Average the marginal law's part over the rows that hold each value as an atom."""
    assert law.donors is not None
    labels, size = law.donors.atoms.ravel(), law.donors.own.max() + 1
    mass = (law.atoms.marginal[:-1] * law.atoms.w).ravel()
    sums = np.bincount(labels, mass * part[:-1].ravel(), size)
    own = (sums / (np.bincount(labels, mass, size) + 1e-300))[law.donors.own]
    return own - law.atoms.w @ own


def not_finite(estimand: Estimand, only_influence: bool) -> TlframeError:
    subject = "The influence function of the estimand" if only_influence else "The estimand"
    return TlframeError(
        f"{subject} {estimand.name!r} is not finite at the fitted law. Look for a division by "
        "zero, a logarithm or root of a value that can be 0 or less, or a quantile whose weights "
        "are negative or all 0. The law's atoms are not the data: those of a numeric y can be "
        "negative unless loss='poisson', and a narrow band of x may hold none."
    )


def _outer(static: tuple[Program, int], means: list[Array]) -> tuple[Array, list[Array]]:
    """Ψ as a function of the overall means, and its Jacobian if the influence is derived."""
    program, columns = static

    def values(means: list[Array]) -> Array:
        return program._replace(registered=False).run(placeholder(columns, 2), means)[1]

    return values(means), [] if program.registered else jax.jacrev(values)(means)


def _paired(program: Program, atoms: Atoms, means: list[Array]) -> list[tuple[Array, Array]]:
    """The values and weights of each whole law that is needed."""
    return program.run(atoms, means)[0]._paired


def _sums(program: Program, atoms: Atoms, means: list[Array], pairs: list[Summary]) -> list[Array]:
    """The chunk's share of each overall mean."""
    return [summand.sum(-1) for summand in program.run(atoms, means, pairs)[0]._summands]


def _parts(
    program: Program,
    atoms: Atoms,
    means: list[Array],
    pairs: list[Summary],
    mixing: Array,
    cotangents: list[Array],
) -> tuple[Parts, list[Array], list[Array]]:
    """Each combination's parts; the chunk's share of each mean; and that of its derivatives.

    There is one combination, or one for each value.
    """
    atoms = _with_all_weights(atoms)
    if program.registered:
        P, _, influences = program.run(atoms, means, pairs)
        sums, inner = [summand.sum(-1) for summand in P._summands], []
        stacked = jnp.stack(jnp.broadcast_arrays(*map(lift, influences)))
        if P._keys and len(mixing) == 1:
            stacked = jnp.tensordot(mixing, stacked, 1)
        parts = _for_each(lambda each: _centred(atoms, _decompose(atoms, each)), stacked)
    else:
        weights = {"w": atoms.w, "g": atoms.g, "q": atoms.q, "marginal": atoms.marginal}
        sums, pull_back = jax.vjp(
            lambda weights, means: _sums(program, atoms._replace(**weights), means, pairs),
            weights,
            means,
        )
        by, inner = _for_each(pull_back, cotangents) if means else _of_nothing(weights, mixing)
        parts = _for_each(partial(_derived, program, atoms), by)
    if len(mixing) > 1 and parts.y is not None:  # only at the observed x, to save memory
        parts = parts._replace(y=parts.y[:, :, -1:])
    return parts, [] if program.settled else sums, inner


def _with_all_weights(atoms: Atoms) -> Atoms:
    """Where all rows share q, XLA is quicker if it does the broadcasting itself."""
    return atoms._replace(q=jnp.broadcast_to(atoms.q, atoms.shape))


def _of_nothing(weights: dict[str, Array], mixing: Array) -> tuple[Any, list[Array]]:
    """The gradients of an estimand that takes no mean."""
    return jax.tree.map(lambda each: jnp.zeros((len(mixing), *each.shape)), weights), []


def _for_each(function: Callable[[Any], Any], arrays: Any) -> Any:
    """Along the first axis. XLA fuses better without an axis of length 1."""
    if len(jax.tree.leaves(arrays)[0]) > 1:
        return jax.vmap(function)(arrays)
    return jax.tree.map(lambda a: a[None], function(jax.tree.map(lambda a: a[0], arrays)))


def _derived(program: Program, atoms: Atoms, by: dict[str, Array]) -> Parts:
    """Divide each gradient by the weight of what it conditions on."""
    if program.empirical:
        return Parts(None, None, by["w"], None)
    marginal = None if atoms.marginal is None else by["marginal"] / atoms.w
    parts = Parts(by["q"] / (atoms.w * atoms.g), by["g"] / atoms.w, by["w"], marginal)
    return _centred(atoms, parts)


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
