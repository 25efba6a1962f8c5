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
    depth: int  # the longest chain of overall means that each need the one before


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

    shapes = [(), (3,), (4, 3), (columns, 3), (3,), (3,), (3,), (), (3,)]
    with jax.enable_x64(True):
        atoms = Atoms(*(jax.ShapeDtypeStruct((*shape, _ROWS), jnp.float64) for shape in shapes))
        try:
            summands = jax.eval_shape(traced, atoms)[0]
            means = [jax.ShapeDtypeStruct(each.shape[:-1], jnp.float64) for each in summands]
            depth = _depth(jax.make_jaxpr(traced)(atoms, means).jaxpr, len(means))
        except Exception as error:
            cause = str(error).strip().partition("\n")[0]
            if not isinstance(error, TlframeError):
                cause = f"{type(error).__name__}: {cause} Write it, and any loss, in jax.numpy."
            raise TlframeError(f"The estimand {estimand.name!r} cannot be used: {cause}") from error
    return Structure(frozenset(laws[0]._uses), tuple(each.shape for each in means), depth)


def _depth(program: Any, count: int) -> int:
    """Follow each mean through the program to the summands of later means."""
    means = program.invars[len(program.invars) - count :]
    needs = {id(mean): {k} for k, mean in enumerate(means)}
    for step in program.eqns:
        if _has_rows(step.invars) and not _has_rows(step.outvars):
            raise TlframeError("it sums or indexes across rows itself. Average with P.mean(...).")
        needed = set().union(*(needs.get(id(each), ()) for each in step.invars))
        needs.update((id(each), needed) for each in step.outvars)
    depths: list[int] = []
    for summand in program.outvars[:count]:
        depths.append(1 + max((depths[k] for k in needs.get(id(summand), ())), default=0))
    return max(depths, default=1)


def _has_rows(variables: Any) -> bool:
    return any(_ROWS in getattr(each.aval, "shape", ()) for each in variables)
