"""Losses L(y, f), where f is the mean of y. With several classes, the first axis is the class."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from ..errors import TlframeError, unknown


@dataclass(frozen=True)
class Loss:
    """A loss of one output; that of several classes is the sum over them.

    `slope` is b(f) of a loss of the form a(y) + y·b(f) + c(f). The mean minimises the built-in
    losses of that form, and an average over a redraw needs no array over both y and the redraw.
    """

    name: str
    function: Callable[[Array, Array], Array]
    slope: Callable[[Array], Array] | None = None
    custom: bool = False

    def __call__(self, y: Array, f: Array, multiclass: bool) -> Array:
        if not multiclass:
            return self.function(y, f)
        if not self.custom:
            return self.function(y, f).sum(0)
        # A user's loss gets the classes last, as is usual, and may sum over them itself.
        values = self.function(jnp.moveaxis(y, 0, -1), jnp.moveaxis(f, 0, -1))
        return values.sum(-1) if values.ndim == y.ndim else values


def _log(f: Array) -> Array:
    return jnp.log(jnp.maximum(f, 1e-100))


_SQUARED = Loss("squared", lambda y, f: (y - f) ** 2, lambda f: -2 * f)
_LOSSES = {
    "squared": _SQUARED,
    "log": Loss(
        "log", lambda y, f: -y * _log(f) - (1 - y) * _log(1 - f), lambda f: _log(1 - f) - _log(f)
    ),
    "brier": Loss("brier", _SQUARED.function, _SQUARED.slope),
    "poisson": Loss(
        "poisson", lambda y, f: 2 * (xlogy(y, y) - y * _log(f) - y + f), lambda f: -2 * _log(f)
    ),
    "absolute": Loss("absolute", lambda y, f: jnp.abs(y - f)),
}
_MULTICLASS_LOG = Loss("log", lambda y, f: -y * _log(f), lambda f: -_log(f))


def find_loss(loss: Any, classes: int) -> Loss:
    """The loss of a name or a function, for an outcome with so many classes (0 for a number)."""
    if callable(loss):
        return Loss(getattr(loss, "__name__", type(loss).__name__), loss, custom=True)
    if not isinstance(loss, str) or loss not in ("auto", *_LOSSES):
        raise unknown("loss", loss, ["auto", *_LOSSES])
    if loss == "auto":
        loss = "log" if classes else "squared"
    if loss == "poisson" and classes:
        raise TlframeError("loss='poisson' is for counts, but the learner is a classifier.")
    return _MULTICLASS_LOG if loss == "log" and classes > 2 else _LOSSES[loss]
