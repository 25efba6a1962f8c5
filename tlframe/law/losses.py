"""Losses L(y, f), where f is the mean of y. With several classes, the first axis is the class."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy

from ..errors import TlframeError, unknown
from ..registry import name_of
from .compiled import call, digest


@dataclass(frozen=True)
class Loss:
    """A loss of one output; that of several classes is the sum over them.

    `slope` is b(f) of a loss of the form a(y) + y·b(f) + c(f). The mean minimises the built-in
    losses of that form, and an average over a redraw needs no array over both y and the redraw.
    """

    name: str
    function: Callable[[Array, Array], Array] = field(compare=False)
    slope: Callable[[Array], Array] | None = field(default=None, compare=False)
    custom: str = ""  # the digest of a user's function, by which its compiled code is found
    vector: bool = False  # tells the log loss of several classes from that of two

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
_MULTICLASS_LOG = Loss("log", lambda y, f: -y * _log(f), lambda f: -_log(f), vector=True)


def find_loss(loss: Any, classes: int) -> Loss:
    """The loss of a name or a function, for an outcome with so many classes (0 for a number)."""
    if callable(loss):
        return _custom(loss, classes)
    if not isinstance(loss, str) or loss not in ("auto", *_LOSSES):
        raise unknown("loss", loss, ["auto", *_LOSSES])
    if loss == "auto":
        loss = "log" if classes else "squared"
    if loss == "poisson" and classes:
        raise TlframeError("loss='poisson' is for counts, but the learner is a classifier.")
    return _MULTICLASS_LOG if loss == "log" and classes > 2 else _LOSSES[loss]


def _custom(function: Callable[[Array, Array], Array], classes: int) -> Loss:
    """A user's loss, once a trial shows that it is elementwise and has a slope."""
    loss = Loss(name_of(function), function, custom="new")
    outputs, rng = classes if classes > 2 else 1, np.random.default_rng(0)
    f = rng.dirichlet(np.ones(max(outputs, 2)), 64).T[:outputs]
    y = rng.multinomial(1, np.ones(max(outputs, 2)) / max(outputs, 2), 64).T[:outputs] * 1.0
    try:
        loss = replace(loss, custom=digest(partial(by_row, loss), y, f))
        values, slopes = call(_with_slopes, loss, y, f)
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise TlframeError(
            f"The loss {loss.name!r} cannot be used ({type(error).__name__}: {cause}). "
            "It must be a function of (y, f) written in jax.numpy."
        ) from error
    if values.shape != (64,):
        raise TlframeError(f"The loss {loss.name!r} must give one value for each y, not a mean.")
    if classes and not slopes.any():
        raise TlframeError(
            f"The loss {loss.name!r} is flat in f, like the error rate, so it has no influence "
            "function to derive. Use a smooth loss, such as 'brier'."
        )
    return loss


def by_row(loss: Loss, y: Array, f: Array) -> Array:
    """The losses of arrays (output, row)."""
    return loss(y, f, True) if len(y) > 1 else loss(y[0], f[0], False)


def _with_slopes(loss: Loss, y: Array, f: Array) -> tuple[Array, Array]:
    return by_row(loss, y, f), jax.grad(lambda f: by_row(loss, y, f).astype(float).sum())(f)
