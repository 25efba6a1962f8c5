"""Call JAX from NumPy, in float64, and leave the caller's JAX settings as they were."""

from collections.abc import Callable, Hashable
from functools import cache
from threading import Lock
from typing import Any

import jax
import numpy as np

# XLA's library fusions run these short reductions three times slower than its own loops do.
_OPTIONS: dict[str, str | bool] = {"xla_cpu_experimental_ynn_fusion_type": ""}
_FIRST_USE = Lock()


def call(function: Callable[..., Any], static: Hashable, *arrays: Any) -> Any:
    """`function(static, *arrays)`, compiled once for each `static` and each set of shapes."""
    with _FIRST_USE:
        compiled = _jit(function)
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        return jax.tree.map(np.asarray, compiled(static, *arrays))


@cache
def _jit(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(function, static_argnums=0, compiler_options=_known_options())


@cache
def _known_options() -> dict[str, str | bool]:
    """The options, unless this version of XLA does not have them."""
    try:
        jax.jit(lambda x: x, compiler_options=_OPTIONS).lower(0.0).compile()
    except (RuntimeError, ValueError):
        return {}
    return _OPTIONS
