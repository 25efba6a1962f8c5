"""What an estimand needs from a law, read from a trace of it, without any data."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from math import isfinite
from numbers import Real
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..errors import TlframeError
from .atoms import Atoms
from .compiled import digest, settings
from .estimands import Estimand
from .grid import Key
from .losses import Loss
from .operations import COMPARED_WITH_TEXT, NO_DERIVATIVE, Law
from .view import View

_ROWS = 1009  # the length of no other axis
_JUMPS = {"argmax", "argmin", "ceil", "floor", "ge", "gt", "le", "lt", "round", "sign"}
_OF_THE_TABLE = {"x", "at", "z", "grid"}  # the uses whose trace depends on names, labels or levels


class Untraceable(TlframeError):
    """An estimand that cannot be used."""

    columns: tuple[str, ...] = ()  # of Z, which may be at fault: the likeliest last


class Structure(NamedTuple):
    uses: frozenset[str] = frozenset()  # the marks that the operations of `Law` leave
    means: tuple[tuple[int, ...], ...] = ()  # the shape of each overall mean
    nested: bool = False  # whether a mean, or the influence function, needs an overall mean
    jumps: bool = False  # whether it compares or rounds something that is estimated
    compares_y: bool = False  # whether it compares or rounds a numeric y
    pairs: int = 0  # the number of values whose whole law is needed: for pairs, and for quantiles
    deep: bool = False  # whether a mean needs another mean
    values: int = 0  # how many it returns in a dict, or 0 if it returns a number
    quantiles: int = 0
    # The x of each `P.at`, if they are all plain numbers. Otherwise only the data can tell.
    set_values: tuple[float, ...] | None = ()


def run(estimand: Estimand, P: Law, registered: bool) -> tuple[Array, list[Any] | None]:
    """The values as a vector and, if asked for, their registered influence functions."""
    returned, closed_form = estimand(P), estimand.influence_function if registered else None
    influence = closed_form(P) if closed_form else None
    if not isinstance(returned, Mapping):
        return _number(returned)[None], [influence] if closed_form else None
    P._keys = tuple(map(as_key, returned))
    if not returned or len(set(map(str, P._keys))) < len(returned):
        raise TlframeError("it returns a dict that is empty, or in which two keys read alike.")
    values = jnp.stack([_number(each) for each in returned.values()])
    if not closed_form:
        return values, None
    if not isinstance(influence, Mapping) or influence.keys() != returned.keys():
        raise TlframeError("its influence function must return a dict with the same keys as it.")
    return values, [influence[key] for key in returned]


def _number(value: Any) -> Array:
    if value is None or isinstance(value, tuple | list | Mapping | str) or jnp.size(value) != 1:
        raise TlframeError(
            "it is not scalar. An estimand returns one number, or a dict of numbers, built from "
            "overall means P.mean(...). P.x is a vector for a group, as is P.y for three or more "
            "classes."
        )
    return jnp.asarray(value, dtype=float).reshape(())


def as_key(key: object) -> Key:
    """As a table and a saved file can hold it."""
    key = key.item() if isinstance(key, np.generic) else key
    if isinstance(key, Real) and not isinstance(key, bool) and isfinite(key):
        return key if isinstance(key, int) else float(key)
    return str(key)


def pinned(
    estimand: Estimand, loss: Loss, classes: int, columns: int, view: View | None = None
) -> Estimand:
    """The estimand as it is now, and as it sees that table.

    Its version is a digest of its trace. So no code compiled for older global values is reused,
    and features with the same trace share their code.
    """
    if (
        estimand._installed and not estimand._sees_table
    ):  # a plug-in's code is taken to be fixed, which saves a trace
        with suppress(TlframeError):
            found = structure(estimand, loss, classes, columns, False)
            if not (found.values or found.uses & _OF_THE_TABLE):
                return estimand
    seeing, laws = estimand._seeing(view or View()), []

    def traced(atoms: Atoms) -> Any:
        laws.append(P := Law(atoms, loss, classes, view=seeing._view, checking=True))
        return run(seeing, P, True), P._summands

    with _tracing(estimand, laws):
        version = digest(traced, _shapes(columns))
    (P,) = laws
    fixed = seeing._with_version(f"{version} {list(P._read)} {len(P._keys)} {sorted(P._uses)}")
    fixed._reads, fixed._keys = tuple(P._read), P._keys
    fixed._sees_table = bool(P._uses & _OF_THE_TABLE)
    return fixed


@lru_cache(maxsize=256)
def structure(
    estimand: Estimand, loss: Loss, classes: int, columns: int, registered: bool
) -> Structure:
    """Trace the estimand for a feature of so many columns, and refuse what is no functional."""
    laws: list[Law] = []

    def traced(atoms: Atoms, means: Any = None) -> Any:
        laws.append(P := Law(atoms, loss, classes, means, view=estimand._view, checking=True))
        return P._summands, run(estimand, P, registered)

    with _tracing(estimand, laws):
        atoms = _shapes(columns)
        summands = jax.eval_shape(traced, atoms)[0]
        P, fields = laws[0], len(jax.tree.leaves(atoms))
        means = [jax.ShapeDtypeStruct(each.shape[:-1], jnp.float64) for each in summands]
        program = jax.make_jaxpr(traced)(atoms._replace(z=[atoms.w] * len(P._read)), means).jaxpr
        if any(_has_rows(step.invars) and not _has_rows(step.outvars) for step in program.eqns):
            raise TlframeError("it sums or indexes across rows itself. Average with P.mean(...).")
        weights, x, z = program.invars[:3], program.invars[3], program.invars[fields:]
        _refuse_unread(program, P, x, z)
    mean_inputs = z[len(P._read) :]
    from_means, estimated = _reached(program, mean_inputs), _reached(program, weights + mean_inputs)
    from_y = _reached(program, [program.invars[Atoms._fields.index("observed_y")]])
    fixed = all(isinstance(x, Real) for x, _ in P._set)
    return Structure(
        frozenset(P._uses),
        tuple(each.shape for each in means),
        nested=_has_rows(each for each in program.outvars if id(each) in from_means),
        jumps=_applies(program, _JUMPS, estimated),
        compares_y=not classes and _applies(program, _JUMPS | {"eq", "ne"}, from_y),
        pairs=len(P._paired),
        deep=any(id(each) in from_means for each in program.outvars[: len(means)]),
        values=len(P._keys),
        quantiles=len(P._ranked),
        set_values=tuple(float(x) for x, _ in P._set) if fixed else None,
    )


def _applies(program: Any, operations: set[str], variables: set[int]) -> bool:
    """Whether one of those operations makes one of the variables with those ids."""
    return any(
        step.params.get("name", step.primitive.name) in operations
        and id(step.outvars[0]) in variables
        # A loss may be made of pieces, and a mean over pairs is. A quantile is smoothed.
        and not re.search("loss|pair|quantile|level", str(step.source_info.name_stack))
        for step in program.eqns
    )


def _refuse_unread(program: Any, P: Law, x: Any, z: list[Any]) -> None:
    """JAX gives False for a number compared with text, and 0 for a derivative in an unused x."""

    def matters(variable: Any) -> bool:
        return not _reached(program, [variable]).isdisjoint(map(id, program.outvars))

    for name, variable in zip(P._read, z, strict=False):
        if not matters(variable):
            error = Untraceable(
                f"it reads P.z[{name!r}], which then has no effect. {COMPARED_WITH_TEXT}"
            )
            error.columns = (name,)
            raise error
    if "x" in P._uses and not matters(x):
        raise Untraceable(
            f"it reads P.x, which then has no effect. {NO_DERIVATIVE} {COMPARED_WITH_TEXT}"
        )


def placeholder(columns: int, rows: int) -> Atoms:
    """Atoms for a trace, whose values will not be used."""
    shapes = [(), (3,), (4, 3), (columns, 3), (3,), (3,), (4,), (), (3,)]
    return Atoms(*(jnp.ones((*shape, rows)) for shape in shapes))


@lru_cache
def _shapes(columns: int) -> Atoms:
    return jax.eval_shape(lambda: placeholder(columns, _ROWS))


@contextmanager
def _tracing(estimand: Estimand, laws: list[Law]) -> Iterator[None]:
    try:
        with settings():
            yield
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        if not isinstance(error, TlframeError):
            cause = f"{type(error).__name__}: {cause} Write it in jax.numpy."
        refusal = Untraceable(f"The estimand {estimand.name!r} cannot be used: {cause}")
        read = tuple(name for P in laws[:1] for name in P._read)
        refusal.columns = error.columns if isinstance(error, Untraceable) else read[-1:]
        raise refusal from error


def _reached(program: Any, inputs: Iterable[Any]) -> set[int]:
    """The ids of the variables that depend on those inputs."""
    reached = set(map(id, inputs))
    for step in program.eqns:
        if any(id(each) in reached for each in step.invars):
            reached.update(map(id, step.outvars))
    return reached


def _has_rows(variables: Iterable[Any]) -> bool:
    return any(_ROWS in getattr(each.aval, "shape", ()) for each in variables)
