"""Call JAX from NumPy, in float64 on the CPU, and leave the caller's JAX settings as they were."""

import os
import re
import sys
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache, partial
from threading import RLock
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled

from ..errors import TlframeError
from ..fingerprint import fingerprint
from ..parallel import checkpoint
from .executables import executable

_KEPT_PROGRAMS = 1024  # in memory. One question needs about ten.
_COMPILING = RLock()  # so that threads which need the same program compile it once
_has_lost_threads = False  # whether this process was forked from one in which JAX had started


@contextmanager
def settings() -> Iterator[None]:
    """The JAX settings that tlframe needs, for this thread and this block only."""
    refuse_fork()
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"), jax.default_device(_device()):
        yield


def refuse_fork() -> None:
    """A forked child has none of JAX's threads, and would wait for them for ever."""
    if _has_lost_threads:
        raise TlframeError(
            "This process was forked from one that had already used JAX, which cannot work in "
            "it. Start it with multiprocessing.get_context('spawn'), or use joblib or n_jobs."
        )


def digest(function: Callable[..., Any], *arrays: Any) -> str:
    """Of what a function computes now, including the values of any variables that it reads."""
    with settings():
        traced = jax.make_jaxpr(function)(*arrays)
    return fingerprint([re.sub("0x[0-9a-f]+", "", str(traced)), list(_constants(traced))])


def _constants(part: Any) -> Iterator[Any]:
    """The values in a program, which its text leaves out, and in the programs that it calls."""
    from jax.extend.core import ClosedJaxpr, Jaxpr, Literal  # late, as most fits need no digest

    if isinstance(part, Literal):
        yield np.asarray(part.val)
    elif isinstance(part, tuple | list):
        for each in part:
            yield from _constants(each)
    elif isinstance(part, ClosedJaxpr | Jaxpr):
        yield from getattr(part, "consts", ())
        program = getattr(part, "jaxpr", part)
        for step in program.eqns:
            yield from _constants([step.invars, *step.params.values()])
        yield from _constants(program.outvars)


def call(function: Callable[..., Any], static: Hashable, *arrays: Any) -> Any:
    """`function(static, *arrays)`, compiled once for each `static` and each set of shapes."""
    checkpoint()
    with settings():
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            # Somebody who is debugging an estimand may ask for that.
            return jax.tree.map(np.asarray, function(static, *arrays))
        leaves, tree = jax.tree.flatten(arrays)
        slot = _slot(function, static, tree, tuple(map(_type, leaves)))
        if not slot:
            with _COMPILING:
                if not slot:
                    slot.append(executable(partial(function, static), arrays, _device()))
        return jax.tree.map(np.asarray, slot[0](*arrays))


def _type(leaf: Any) -> Hashable:
    """JAX's own answer takes as long as a short program runs."""
    return (leaf.shape, leaf.dtype) if isinstance(leaf, np.ndarray) else jax.typeof(leaf)


@lru_cache(maxsize=_KEPT_PROGRAMS)
def _slot(*_signature: Hashable) -> list[Compiled]:
    """Where the program is kept, once it has been compiled."""
    return []


@cache
def _device() -> Any:
    """The calls are many and short, and in float64, so a GPU would only slow them."""
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError as error:
        raise TlframeError(
            f"JAX cannot use the CPU ({error}). If JAX_PLATFORMS is set, add cpu to it."
        ) from error


def _note_fork() -> None:
    global _has_lost_threads
    # JAX has no public way to ask whether the user's own code has started it.
    backends = getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None)
    _has_lost_threads = bool(backends or _device.cache_info().currsize)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
