"""`P`: what an estimand may do with a law."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..errors import TlframeError
from .atoms import Atoms
from .losses import Loss
from .pairs import KNOTS, Summary, first_order

# A value's axes, counted from the end, before that of the row.
# A vector (classes, or a group's columns) has one more.
MARGINAL, CONDITIONAL, Y, X = range(-5, -1)


class Law:
    """The joint law of the feature X, the other columns Z and the outcome Y.

    Its values are JAX arrays that stand for random variables. Combine them elementwise, and
    average them with `mean`. Estimands receive a law; they never build one.
    """

    def __init__(
        self,
        atoms: Atoms,
        loss: Loss,
        classes: int,
        means: Sequence[Array] | None = None,
        empirical: bool = False,
        pairs: Sequence[Summary] | None = None,
    ) -> None:
        # A law sees one chunk of rows. So each overall mean is handed in from `means`, and its
        # summands are handed out in `_summands`. Likewise `pairs` and `_paired`, for second rows.
        self._atoms, self._loss, self._multiclass = atoms, loss, classes > 2
        self._means, self._empirical = means, empirical
        self._classes, self._pairs = classes, pairs
        self._summands: list[Array] = []
        self._paired: list[tuple[Array, Array]] = []
        self._uses: set[str] = set()
        self._linear: list[tuple[Array, Array]] = []
        observed = jnp.arange(len(atoms.q))[:, None, None] == len(atoms.q) - 1
        y = atoms.centre + atoms.spread * atoms.noise[:, None]
        y = lift(jnp.where(observed, atoms.observed_y, y))
        self._y = jax.nn.one_hot(y.astype(int), classes, axis=0) if self._multiclass else y

    @property
    def y(self) -> Array:
        """The outcome: 0 or 1 for two classes, and a vector of indicators for more."""
        return self._y

    @property
    def classes(self) -> int:
        """The number of the outcome's classes, or 0 if it is a number."""
        return self._classes

    @property
    def x(self) -> Array:
        """The feature: 0 or 1 for two levels, and a vector for a group."""
        self._uses |= {"feature", "x"}
        x = self._atoms.x[:, None, None, None]
        return x[0] if len(x) == 1 else x

    def mean(self, value: Any, given: str | None = None) -> Array:
        """The expectation of `value`: overall, or given "z", "xz" or "xyz"."""
        kept = _conditions(given, "mean", ("", "z", "xz", "xyz"))
        self._uses |= {"z": {"feature"}, "xz": {"prediction"}}.get(kept, set())
        value = self._over_redraws(value)
        if not kept and value.shape[Y] > 1:
            self._uses.add("y")
        if not kept and self._empirical:
            value = value[..., -1:, -1:, :]
        if "y" not in kept:
            value = average(value, self._atoms.q, Y)
        if "x" not in kept:
            value = average(value, self._atoms.g, X)
        if kept:
            return value
        self._summands.append(value[..., 0, 0, 0, 0, :] * self._atoms.w)
        shape = value.shape[:MARGINAL]
        mean = jnp.ones(shape) if self._means is None else self._means[len(self._summands) - 1]
        return mean.reshape(*shape, 1, 1, 1, 1, 1) if shape else mean

    def pair_mean(self, function: Callable[[Array, Array], Array], value: Any) -> Array:
        """E function(v, v′), where v is `value` in one row and v′ in an independent second row."""
        value = lift(value)
        if value.ndim > 5 or value.shape[MARGINAL:Y] != (1, 1):
            raise TlframeError("P.pair_mean needs one number for each (X, Y, Z), with no redraw.")
        value = value[..., -1:, -1:, :] if self._empirical and value.shape[Y] > 1 else value
        weights = lift(self._atoms.w * self._atoms.g * self._atoms.q)
        weights = weights.sum([axis for axis in (Y, X) if value.shape[axis] == 1], keepdims=True)
        self._paired.append((jnp.broadcast_to(value, weights.shape), weights))
        blank = Summary(jnp.arange(float(KNOTS)), jnp.ones(KNOTS) / KNOTS)
        other = blank if self._pairs is None else self._pairs[len(self._paired) - 1]
        with jax.named_scope("pair"):
            projection = first_order(function, value, other)
        return self.mean(projection)

    def redraw(self, value: Any, given: str | None = None) -> Array:
        """`value`, a function of X and Z, at a fresh X: marginal, or drawn given "z".

        All redraws of one kind share the same fresh X.
        """
        conditional = _conditions(given, "redraw", ("", "z"))
        self._uses |= {"feature", "conditional" if conditional else "marginal"}
        return jnp.swapaxes(_of_xz(value, "redraw"), X, CONDITIONAL if conditional else MARGINAL)

    def at(self, value: Any, x: float) -> Array:
        """`value`, a function of X and Z, with a discrete X set to `x`."""
        self._uses.add("at")
        here = self.x == x
        return self.mean(here * _of_xz(value, "at"), "z") / self.mean(here, "z")

    def loss(self, y: Any, f: Any) -> Array:
        """The loss of predicting `f` when the outcome is `y`."""
        y, f = lift(y), lift(f)
        with jax.named_scope("loss"):
            value = self._loss(y, f, self._multiclass)
        if self._loss.slope and y is self._y and f.shape[Y] == f.shape[X] == 1:
            self._linear.append((value, f))
        return value

    def risk(self, f: Any, given: str) -> Array:
        """∫ L(y, f) p(y | given) dy: the loss of `f` against a fresh Y, given "z" or "xz"."""
        f = _of_xz(f, "risk")
        if _conditions(given, "risk", ("z", "xz")) == "xz":
            return self.mean(self.loss(self.y, f), "xz")
        if self._loss.slope:
            mean = self.mean(self.y, "z")
            least = self.mean(self.loss(self.y, mean), "z")
            return least + self.loss(mean, f) - self.loss(mean, mean)
        losses = self.loss(self.y, self.redraw(f, "z"))
        risk = average(average(losses, self._atoms.q, Y), self._atoms.g, X)
        return jnp.swapaxes(risk, X, CONDITIONAL)

    def risk_slope(self, f: Any, given: str) -> Array:
        """(Y − f) ∫ L′(y, f) p(y | given) dy: the change in `risk` as `f` moves towards Y."""
        f = _of_xz(f, "risk_slope")
        if _conditions(given, "risk_slope", ("z", "xz")) == "xz":
            f = f + jnp.zeros_like(self._atoms.g)
        risk, pull_back = jax.vjp(lambda f: self.risk(f, given), f)
        change = (self.y - f) * pull_back(jnp.ones_like(risk))[0]
        return change.sum(0) if self._multiclass else change

    def marginal_term(self, value: Any) -> Array:
        """A term to add to an influence function, for the part that the law of X itself plays.

        It is the mean of `value` with the marginal redraw held at X, less the overall mean.
        """
        f = self._linear_in_y(value)
        value = lift(value) if f is None else self.loss(self.mean(self.y, "z"), f)
        value = average(value, self._atoms.g[:, None, None], CONDITIONAL)
        value = average(average(value, self._atoms.q, Y), self._atoms.g, X)
        return value - self._average_redraws(value)

    @property
    def density_ratio(self) -> Array:
        """p(X) / p(X | Z)."""
        self._uses |= {"feature", "marginal"}
        return lift(self._atoms.marginal / self._atoms.g)

    def _linear_in_y(self, value: Any) -> Array | None:
        """f, if `value` is `loss(y, f)` for a loss linear in y, and f does not vary with X."""
        return next((f for loss, f in self._linear if loss is value), None)

    def _over_redraws(self, value: Any) -> Array:
        """Average out the fresh draws of X."""
        f = self._linear_in_y(value)
        if f is None or self._loss.slope is None or f.shape[MARGINAL] == f.shape[CONDITIONAL] == 1:
            return self._average_redraws(lift(value))
        # For any a: L(y, f) = L(y, a) + L(a, f) − L(a, a) + (y − a)·(b(f) − b(a)).
        a = jax.lax.stop_gradient(self._average_redraws(f))
        tilt = (self.y - a) * (self._average_redraws(self._loss.slope(f) - self._loss.slope(a)))
        excess = self._average_redraws(self._loss(a, f, self._multiclass)) - self.loss(a, a)
        return self.loss(self.y, a) + excess + (tilt.sum(0) if self._multiclass else tilt)

    def _average_redraws(self, value: Array) -> Array:
        if value.shape[MARGINAL] > 1:
            value = average(value, self._atoms.marginal[:, None, None, None], MARGINAL)
        return average(value, self._atoms.g[:, None, None], CONDITIONAL)


def lift(value: Any) -> Array:
    """Give a number or an array all five axes."""
    if not (isinstance(value, Array) and value.dtype == jnp.float64):
        value = jnp.asarray(value, dtype=float)
    return value if value.ndim >= 5 else value.reshape((1,) * (5 - value.ndim) + value.shape)


def average(value: Array, weights: Array, axis: int) -> Array:
    return value if value.shape[axis] == 1 else (value * weights).sum(axis, keepdims=True)


def _conditions(given: str | None, method: str, allowed: tuple[str, ...]) -> str:
    kept = "".join(sorted(str(given or "").lower()))
    if kept not in allowed:
        choices = ", ".join(repr(each or None) for each in allowed)
        raise TlframeError(f"P.{method} takes given={choices}, not {given!r}.")
    return kept


def _of_xz(value: Any, method: str) -> Array:
    value = lift(value)
    if value.shape[MARGINAL:X] != (1, 1, 1):
        raise TlframeError(
            f"P.{method} needs a function of X and Z alone, but this value depends on Y or on a "
            "redraw. Take P.mean(value, given='xz') first."
        )
    return value
