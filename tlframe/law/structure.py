"""What an estimand needs from a law, read from a trace of it, without any data."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..errors import TlframeError
from .atoms import Atoms
from .compiled import digest, settings
from .estimands import Estimand
from .losses import Loss
from .operations import Law

_ROWS = 1009  # the length of no other axis
_JUMPS = {"argmax", "argmin", "ceil", "floor", "ge", "gt", "le", "lt", "round", "sign"}


class Structure(NamedTuple):
    uses: frozenset[str] = frozenset()  # the marks that the operations of `Law` leave
    means: tuple[tuple[int, ...], ...] = ()  # the shape of each overall mean
    nested: bool = False  # whether a mean, or the influence function, needs an overall mean
    jumps: bool = False  # whether it compares or rounds something that is estimated
    pairs: int = 0  # the number of means over a second row


def run(estimand: Estimand, P: Law, registered: bool) -> tuple[Any, Any]:
    """The value and, if asked for, the registered influence function."""
    value, influence = estimand(P), estimand.influence_function
    if value is None or isinstance(value, tuple | list | dict | str) or jnp.size(value) != 1:
        raise TlframeError(
            "it is not scalar. An estimand returns one number, built from overall means "
            "P.mean(...). P.x is a vector for a group, as is P.y for three or more classes."
        )
    value = jnp.asarray(value, dtype=float).reshape(())
    return value, influence(P) if registered and influence else None


def pinned(estimand: Estimand, loss: Loss, classes: int, columns: int) -> Estimand:
    """The estimand as it is now, so that no code compiled for older global values is reused."""
    if estimand._installed:  # a plug-in's code is taken to be fixed, which saves a trace
        return estimand

    def traced(atoms: Atoms) -> Any:
        P = Law(atoms, loss, classes)
        return run(estimand, P, True), P._summands

    with _tracing(estimand):
        return estimand._with_version(digest(traced, _shapes(columns)))


@lru_cache(maxsize=256)
def structure(
    estimand: Estimand, loss: Loss, classes: int, columns: int, registered: bool
) -> Structure:
    """Trace the estimand for a feature of so many columns, and refuse what is no functional."""
    laws: list[Law] = []

    def traced(atoms: Atoms, means: Any = None) -> Any:
        laws.append(P := Law(atoms, loss, classes, means))
        return run(estimand, P, registered), P._summands

    with _tracing(estimand):
        summands = jax.eval_shape(traced, _shapes(columns))[1]
        means = [jax.ShapeDtypeStruct(each.shape[:-1], jnp.float64) for each in summands]
        program = jax.make_jaxpr(traced)(_shapes(columns), means).jaxpr
        if any(_has_rows(step.invars) and not _has_rows(step.outvars) for step in program.eqns):
            raise TlframeError("it sums or indexes across rows itself. Average with P.mean(...).")
    weights, mean_inputs = program.invars[:3], program.invars[len(Atoms._fields) :]
    from_means, estimated = _reached(program, mean_inputs), _reached(program, weights + mean_inputs)
    return Structure(
        frozenset(laws[0]._uses),
        tuple(each.shape for each in means),
        nested=_has_rows(each for each in program.outvars if id(each) in from_means),
        jumps=any(
            step.params.get("name", step.primitive.name) in _JUMPS
            and id(step.outvars[0]) in estimated
            # A loss may be made of pieces, and a mean over pairs is.
            and not re.search("loss|pair", str(step.source_info.name_stack))
            for step in program.eqns
        ),
        pairs=len(laws[0]._paired),
    )


def placeholder(columns: int, rows: int) -> Atoms:
    """Atoms for a trace, whose values will not be used."""
    shapes = [(), (3,), (4, 3), (columns, 3), (3,), (3,), (4,), (), (3,)]
    return Atoms(*(jnp.ones((*shape, rows)) for shape in shapes))


@lru_cache
def _shapes(columns: int) -> Atoms:
    return jax.eval_shape(lambda: placeholder(columns, _ROWS))


@contextmanager
def _tracing(estimand: Estimand) -> Iterator[None]:
    try:
        with settings():
            yield
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        if not isinstance(error, TlframeError):
            cause = f"{type(error).__name__}: {cause} Write it in jax.numpy."
        raise TlframeError(f"The estimand {estimand.name!r} cannot be used: {cause}") from error


def _reached(program: Any, inputs: Iterable[Any]) -> set[int]:
    """The ids of the variables that depend on those inputs."""
    reached = set(map(id, inputs))
    for step in program.eqns:
        if any(id(each) in reached for each in step.invars):
            reached.update(map(id, step.outvars))
    return reached


def _has_rows(variables: Iterable[Any]) -> bool:
    return any(_ROWS in getattr(each.aval, "shape", ()) for each in variables)
