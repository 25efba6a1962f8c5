"""What an estimand needs from a law, read from a trace of it, without any data."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..errors import TlframeError
from .atoms import Atoms
from .estimands import Estimand
from .losses import Loss
from .operations import Law

_ROWS = 1009  # the length of no other axis


class Structure(NamedTuple):
    uses: frozenset[str]  # of "feature", "x", "at" and "marginal"
    means: tuple[tuple[int, ...], ...]  # the shape of each overall mean
    nested: bool  # whether a mean, or the registered influence function, needs an overall mean


def run(estimand: Estimand, P: Law, registered: bool) -> tuple[Any, Any]:
    """The value and, if asked for, the registered influence function."""
    value = estimand(P)
    influence = estimand.influence_function
    return value, influence(P) if registered and influence else None


@lru_cache(maxsize=256)
def structure(
    estimand: Estimand, loss: Loss, classes: int, columns: int, registered: bool
) -> Structure:
    """Trace the estimand for a feature of so many columns, and refuse what is no functional."""
    laws: list[Law] = []

    def traced(atoms: Atoms, means: Any = None) -> tuple[list[Any], Any]:
        laws.append(P := Law(atoms, loss, classes, means))
        value, influence = run(estimand, P, registered)
        if value is None or isinstance(value, tuple | list | dict | str) or jnp.shape(value):
            raise TlframeError(
                "it is not scalar. An estimand returns one number, built from overall means "
                "P.mean(...). P.x is a vector for a group, as is P.y for three or more classes."
            )
        return P._summands, (value, influence)

    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        atoms = jax.eval_shape(lambda: placeholder(columns, _ROWS))
        try:
            summands = jax.eval_shape(traced, atoms)[0]
            means = [jax.ShapeDtypeStruct(each.shape[:-1], jnp.float64) for each in summands]
            nested = _nested(jax.make_jaxpr(traced)(atoms, means).jaxpr, len(means))
        except Exception as error:
            cause = str(error).strip().partition("\n")[0]
            if not isinstance(error, TlframeError):
                cause = f"{type(error).__name__}: {cause} Write it, and any loss, in jax.numpy."
            raise TlframeError(f"The estimand {estimand.name!r} cannot be used: {cause}") from error
    return Structure(frozenset(laws[0]._uses), tuple(each.shape for each in means), nested)


def placeholder(columns: int, rows: int) -> Atoms:
    """Atoms for a trace, whose values will not be used."""
    shapes = [(), (3,), (4, 3), (columns, 3), (3,), (3,), (4,), (), (3,)]
    return Atoms(*(jnp.ones((*shape, rows)) for shape in shapes))


def _nested(program: Any, count: int) -> bool:
    """Follow the means, which are the program's last inputs, to anything that has rows."""
    reached = {id(mean) for mean in program.invars[len(program.invars) - count :]}
    for step in program.eqns:
        if _has_rows(step.invars) and not _has_rows(step.outvars):
            raise TlframeError("it sums or indexes across rows itself. Average with P.mean(...).")
        if any(id(each) in reached for each in step.invars):
            reached.update(map(id, step.outvars))
    return _has_rows(each for each in program.outvars if id(each) in reached)


def _has_rows(variables: Any) -> bool:
    return any(_ROWS in getattr(each.aval, "shape", ()) for each in variables)
