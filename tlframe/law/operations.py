"""`P`: what an estimand may do with a law."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ..errors import TlframeError
from . import quantiles
from .atoms import Atoms
from .grid import Key
from .losses import Loss
from .pairs import KNOTS, Summary, first_order
from .view import Columns, Labels, View

# A value's axes, counted from the end, before that of the row.
# A vector (classes, or a group's columns) has one more.
MARGINAL, CONDITIONAL, Y, X = range(-5, -1)
SAME_LEVEL = 1e-6  # of a feature's range: a rule's rounding error, even in single precision
COMPARED_WITH_TEXT = (
    "A column of numbers cannot be compared with text, and a feature's two labels are 0 and 1."
)
NO_DERIVATIVE = (
    "P cannot take a derivative in x, as its values are tables and not functions. For an average "
    "derivative use 'slope', and for the shape of an effect use 'curve'."
)


class Ranked(NamedTuple):
    """What a quantile is taken of, at each row's own data."""

    values: Any
    weights: Any
    level: Any
    conditional: Any


class Law:
    """The joint law of the feature X, the other columns Z and the outcome Y.

    Its values are JAX arrays that stand for random variables. Combine them elementwise, and
    average them with `mean`. Estimands receive a law; they never build one. Each method returns
    another such array.

    Examples:
        >>> def explained_by_the_others(P):
        ...     return P.mean((P.mean(P.y, given="z") - P.mean(P.y)) ** 2)
        >>> import tlframe
        >>> tlframe.check_influence(explained_by_the_others) < 1e-6
        True
    """

    def __init__(
        self,
        atoms: Atoms,
        loss: Loss,
        classes: int,
        means: Sequence[Array] | None = None,
        empirical: bool = False,
        pairs: Sequence[Summary] | None = None,
        view: View | None = None,
        checking: bool = False,  # whether any derivative that is taken is the estimand's own
    ) -> None:
        # A law sees one chunk of rows. So each overall mean is handed in from `means`, and its
        # summands are handed out in `_summands`. Likewise `pairs` and `_paired`, for second rows.
        self._atoms, self._loss, self._multiclass = atoms, loss, classes > 2
        self._means, self._empirical = means, empirical
        self._classes, self._pairs = classes, pairs
        self._view, self._checking = view or View(), checking
        self._read: dict[str, Any] = {}
        self._keys: tuple[Key, ...] = ()
        self._set: list[tuple[Any, bool]] = []  # each x of `at`, and whether it is a function of X
        self._ranked: list[Ranked] = []
        self._of_y: list[Array] = []  # what was averaged over Y
        self._summands: list[Array] = []
        self._paired: list[tuple[Array, Array]] = []
        self._uses: set[str] = set()
        self._linear: list[tuple[Array, Array]] = []
        observed = jnp.arange(len(atoms.q))[:, None, None] == len(atoms.q) - 1
        noise = atoms.noise[:, None] if atoms.noise.ndim == 2 else atoms.noise
        y = atoms.centre + atoms.spread * noise
        y = lift(jnp.where(observed, atoms.observed_y, y))
        self._y = jax.nn.one_hot(y.astype(int), classes, axis=0) if self._multiclass else y

    @property
    def y(self) -> Array:
        """The outcome: 0 or 1 for two classes, and a vector of indicators for more."""
        self._uses.add("outcome")
        return self._y

    @property
    def classes(self) -> int:
        """The number of the outcome's classes, or 0 if it is a number."""
        return self._classes

    @property
    def x(self) -> Array:
        """The feature, in its own values, and a vector for a group.

        Two labels are 0 and 1. Three or more can only be compared with a label.
        """
        self._uses |= {"feature", "x"}
        heading = self._view.feature
        unordered = heading.open or len(heading.labels) > 2
        return cast(Array, Labels(heading, self._x)) if unordered else self._x

    @property
    def z(self) -> Columns:
        """The other columns, by name: `P.z["age"] > 60`, or `P.z["site"] == "north"`."""
        return Columns(self._column)

    @property
    def grid(self) -> tuple[Key, ...]:
        """The feature's levels or, if it is continuous, about nine of its inner quantiles."""
        if self._x.ndim > 5:
            raise TlframeError("it needs the values of one column, so it cannot take a group.")
        self._uses |= {"feature", "grid"}
        return self._view.grid.keys

    @property
    def basis(self) -> Array:
        """A vector of functions of X that sum to 1: its levels' indicators, or a cubic spline.

        The k-th is 1 at `grid[k]`, and 0 at the other points. Any further ones shape the tails.
        """
        basis, size = self._atoms.basis, max(len(self.grid), len(self._view.grid.points))
        self._uses.add("basis")
        basis = jnp.ones((size, *self._atoms.g.shape)) if basis is None else basis
        return lift(basis[:, None, None, None])

    def mean(self, value: ArrayLike, given: str | None = None) -> Array:
        """The expectation of `value`: overall, or given "z", "xz" or "xyz"."""
        kept = _conditions(given, "mean", ("", "z", "xz", "xyz"))
        if isinstance(value, bool):  # which is what comparing an array with text gives
            raise TlframeError(f"P.mean was given a plain {value}. {COMPARED_WITH_TEXT}")
        self._uses |= {"z": {"feature"}, "xz": {"prediction"}}.get(kept, set())
        value = self._over_redraws(value)
        if not kept and value.shape[Y] > 1:
            self._uses.add("y")
        if not kept and self._empirical:
            value = value[..., -1:, -1:, :]
        if "y" not in kept:
            self._of_y += [value] * (value.shape[Y] > 1)
            value = average(value, self._atoms.q, Y)
        if "x" not in kept:
            value = average(value, self._atoms.g, X)
        if kept:
            return value
        self._summands.append(value[..., 0, 0, 0, 0, :] * self._atoms.w)
        shape = value.shape[:MARGINAL]
        mean = jnp.ones(shape) if self._means is None else self._means[len(self._summands) - 1]
        return mean.reshape(*shape, 1, 1, 1, 1, 1) if shape else mean

    def pair_mean(self, function: Callable[[Array, Array], Array], value: ArrayLike) -> Array:
        """E function(v, v′), where v is `value` in one row and v′ in an independent second row."""
        value = _of_xyz(value, "pair_mean")
        value = value[..., -1:, -1:, :] if self._empirical and value.shape[Y] > 1 else value
        other = self._whole_law(value, 1.0)
        with jax.named_scope("pair"):
            projection = first_order(function, value, other)
        return self.mean(projection)

    def quantile(
        self,
        value: ArrayLike,
        level: float,
        given: str | None = None,
        weights: ArrayLike | None = None,
    ) -> Array:
        """The quantile of `value` at a `level` between 0 and 1: overall, or given "z" or "xz".

        `weights`, a function of X, Y and Z that is never negative, reweights the law first.
        """
        kept = _conditions(given, "quantile", ("", "z", "xz"))
        if not isinstance(level, Real) or not 0 < float(level) < 1:
            raise TlframeError(
                f"P.quantile needs a fixed level strictly between 0 and 1, not {level!r:.40}. The "
                "least and the greatest value have no influence function."
            )
        value, weights = (
            _of_xyz(v, "quantile") for v in (value, 1 if weights is None else weights)
        )
        value, weights = jnp.broadcast_arrays(value + jnp.zeros_like(self._atoms.w), weights)
        own = 0, 0, -1, -1
        self._ranked.append(Ranked(value[own], weights[own] * self._atoms.w, level, bool(kept)))
        self._uses |= {"z": {"feature"}, "xz": {"prediction"}}.get(kept, set())
        with jax.named_scope("quantile"):
            if kept:
                return self._conditional_quantile(value, weights, level, kept)
            if self._empirical and value.shape[Y] > 1:
                value, weights = value[..., -1:, -1:, :], weights[..., -1:, -1:, :]
            linear = quantiles.overall(value, self._whole_law(value, weights), level)
        return self.mean(weights * linear) / self.mean(weights)

    def redraw(self, value: ArrayLike, given: str | None = None) -> Array:
        """`value`, a function of X and Z, at a fresh X: marginal, or drawn given "z".

        All redraws of one kind share the same fresh X.
        """
        conditional = _conditions(given, "redraw", ("", "z"))
        self._uses |= {"feature", "conditional" if conditional else "marginal"}
        return jnp.swapaxes(_of_xz(value, "redraw"), X, CONDITIONAL if conditional else MARGINAL)

    def at(self, value: ArrayLike, x: ArrayLike | str | Labels) -> Array:
        """`value`, a function of X and Z, with a discrete X set to `x`.

        `x` is one of the feature's values or labels, or a rule of X and Z that gives its values.
        Of a feature with two levels, 0 and 1 are the first and the second.
        """
        self._uses |= {"feature", "at"}
        value, own, x = _of_xz(value, "at"), self._x, self._coded(x)
        rule = _of_xz(_without_derivative(lift(x)) if self._checking else x, "at")
        of_x = rule.shape[X] > 1
        if of_x and own.ndim > 5:
            raise TlframeError("P.at takes a rule of X for one column only, not for a group.")
        # A rule such as P.x + 1 is in the feature's own values already. A comparison is not.
        in_own_values = of_x and jnp.result_type(x) != jnp.bool_
        self._set.append((x, in_own_values))
        if self._atoms.levels is not None and not in_own_values:
            rule = jnp.where(rule == 0, self._atoms.levels[0], self._atoms.levels[1])
        if of_x:  # the X that the rule reads waits on another axis
            rule = jnp.swapaxes(rule, X, CONDITIONAL)
        with jax.named_scope("level"):
            here = jnp.abs(own - rule) <= SAME_LEVEL * jnp.ptp(own, X, keepdims=True)
        weights = here * self._atoms.g
        found = (weights * value).sum(X, keepdims=True) / weights.sum(X, keepdims=True)
        return jnp.swapaxes(found, X, CONDITIONAL)

    def loss(self, y: ArrayLike, f: ArrayLike) -> Array:
        """The loss of predicting `f` when the outcome is `y`."""
        y, f = lift(y), lift(f)
        with jax.named_scope("loss"):
            value = self._loss(y, f, self._multiclass)
        if self._loss.slope and y is self._y and f.shape[Y] == f.shape[X] == 1:
            self._linear.append((value, f))
        return value

    def risk(self, f: ArrayLike, given: str) -> Array:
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

    def risk_slope(self, f: ArrayLike, given: str) -> Array:
        """(Y − f) ∫ L′(y, f) p(y | given) dy: the change in `risk` as `f` moves towards Y."""
        f = _of_xz(f, "risk_slope")
        if _conditions(given, "risk_slope", ("z", "xz")) == "xz":
            f = f + jnp.zeros_like(self._atoms.g)
        risk, pull_back = jax.vjp(lambda f: self.risk(f, given), f)
        change = (self.y - f) * pull_back(jnp.ones_like(risk))[0]
        return change.sum(0) if self._multiclass else change

    def marginal_term(self, value: ArrayLike) -> Array:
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
        self._uses |= {"feature", "marginal", "ratio"}
        return lift(self._atoms.marginal / self._atoms.g)

    @property
    def _x(self) -> Array:
        x = self._atoms.x[:, None, None, None]
        return x[0] if len(x) == 1 else x

    def _column(self, name: str) -> Any:
        if name not in self._read:
            self._uses.add("z")
            heading, z = self._view.other(name), self._atoms.z
            values = lift(jnp.ones_like(self._atoms.w) if z is None else z[len(self._read)])
            self._read[name] = Labels(heading, values) if heading.labelled else values
        return self._read[name]

    def _coded(self, x: Any) -> Any:
        """The `x` of `at`, with the feature's codes for any labels."""
        heading = self._view.feature
        if isinstance(x, Labels):
            codes = jnp.array([*map(heading.code, x.heading.labels), jnp.nan])
            return codes[jnp.nan_to_num(x.codes, nan=-1).astype(int)]
        if isinstance(x, str) and not (heading.labels or heading.open):
            raise TlframeError(f"P.at sets the label {x!r}, but the feature holds numbers.")
        unordered = heading.open or len(heading.labels) > 2
        if unordered and not isinstance(x, str) and (isinstance(x, Array) or not heading.has(x)):
            raise TlframeError(
                f"{heading.name!r} has more than two unordered levels, so P.at needs one of their "
                "labels. To compare two levels, keep only their rows, or use 'curve'. A rule is "
                "jnp.where(condition, P.at(v, x=one), P.at(v, x=another))."
            )
        return heading.code(x) if unordered or isinstance(x, str) else x

    def _whole_law(self, value: Array, weights: Any) -> Summary:
        """The law of `value` over all the rows, of which this chunk hands out its own part."""
        masses = lift(self._atoms.w * self._atoms.g * self._atoms.q) * weights
        masses = masses.sum([axis for axis in (Y, X) if value.shape[axis] == 1], keepdims=True)
        self._paired.append((jnp.broadcast_to(value, masses.shape), masses))
        blank = Summary(jnp.arange(float(KNOTS)), jnp.ones(KNOTS) / KNOTS)
        return blank if self._pairs is None else self._pairs[len(self._paired) - 1]

    def _conditional_quantile(self, value: Array, weights: Array, level: float, kept: str) -> Array:
        if kept == "xz" and value.shape[Y] == 1:
            return value
        masses = weights * (self._atoms.q if value.shape[Y] > 1 else 1)
        masses = masses * (self._atoms.g if kept == "z" else 1)
        value, masses = jnp.broadcast_arrays(value, masses)
        shape = (-1, value.shape[X] if kept == "xz" else 1, value.shape[-1])
        value, masses = (jnp.moveaxis(each.reshape(shape), 0, -1) for each in (value, masses))
        return lift(quantiles.conditional(value, masses, level))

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
    if isinstance(value, Labels | Columns):
        value._refuse()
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


@jax.custom_jvp
def _without_derivative(x: Array) -> Array:
    return x


@_without_derivative.defjvp
def _(_primals: Any, _tangents: Any) -> Any:
    raise TlframeError(NO_DERIVATIVE)


def _of_xyz(value: Any, method: str) -> Array:
    value = lift(value)
    if value.ndim > 5 or value.shape[MARGINAL:Y] != (1, 1):
        raise TlframeError(f"P.{method} needs one number for each (X, Y, Z), with no redraw.")
    return value


def _of_xz(value: Any, method: str) -> Array:
    value = lift(value)
    if value.shape[MARGINAL:X] != (1, 1, 1):
        raise TlframeError(
            f"P.{method} needs a function of X and Z alone, but this value depends on Y or on a "
            "redraw. Take P.mean(value, given='xz') first."
        )
    return value
