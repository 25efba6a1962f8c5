"""The contracts of estimands and densities, for their authors. A breach is an AssertionError."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from .arguments import make_spec
from .data.table import Feature
from .inference.tasks import structure_of
from .law.atoms import AtomicLaw
from .law.estimands import Estimand, find_estimand
from .law.finite import finite_law
from .law.influence import evaluate
from .law.losses import find_loss
from .law.structure import pinned
from .nuisance.column_law import checked_atoms
from .nuisance.crossfit import cross_fit
from .nuisance.densities import Conditional, Sample, find_density
from .nuisance.initial import initial_laws
from .nuisance.sampler import ConditionalSampler
from .targeting import target


def check_influence(
    estimand: Any, *, loss: Any = "squared", classes: int | None = None, tolerance: float = 1e-6
) -> float:
    """Compare a registered influence function with the derived one, on a small exact law.

    The derived one is in turn compared with finite differences of the estimand. `classes` is the
    outcome's number of classes: by default 2 for a loss of probabilities, and otherwise none.
    Returns the largest gap, relative to the influence function's size where that exceeds 1.

    >>> check_influence("cpi", loss="absolute") < 1e-6
    True
    """
    classes = _classes(loss) if classes is None else classes
    chosen = find_loss(loss, classes)
    declared = pinned(find_estimand(estimand), chosen, classes, 1)
    ys = np.arange(classes) if classes else np.array([0.3, 1.1, 2.6, 4.0])
    mass = np.random.default_rng(0).uniform(0.2, 1, (2, 3, len(ys)))
    mass /= mass.sum()

    def law(mass: np.ndarray) -> AtomicLaw:
        return finite_law(mass, ys, chosen, classes)

    def slope(point: np.ndarray, step: float = 1e-6) -> float:
        moved = (mass + sign * step * (point.reshape(mass.shape) - mass) for sign in (1, -1))
        up, down = (evaluate(declared, law(each), derive=True).value for each in moved)
        return (up - down) / (2 * step)

    derived = evaluate(declared, law(mass), derive=True).observed
    others = {
        "Finite differences of": np.array([slope(point) for point in np.eye(mass.size)]),
        "The registered influence function of": evaluate(declared, law(mass)).observed,
    }
    gaps = {
        name: float(np.abs(values - derived).max() / max(1, np.abs(derived).max()))
        for name, values in others.items()
    }
    for name, gap in gaps.items():
        _require(
            gap <= tolerance,
            f"{name} {declared.name!r} and its derived influence function differ by {gap:.2g}.",
        )
    return max(gaps.values())


def check_estimand(estimand: Any, *, density: Any = "linear", loss: Any = "squared") -> None:
    """Check the influence function, and then target the estimand on simulated data.

    Targeting must solve the score equation and leave a probability law, and a row's own outcome
    must not reach its initial law, but through the repairs.
    """
    check_influence(estimand, loss=loss)
    declared = pinned(find_estimand(estimand), find_loss(loss, _classes(loss)), _classes(loss), 1)
    rng = np.random.default_rng(0)
    z = rng.normal(size=(300, 2))
    x = 0.4 * z[:, 0] + rng.normal(size=300)
    for column in (x, (x > 0) * 1.0):
        X, y = np.column_stack([column, z]), column + np.sin(z[:, 0]) + rng.normal(size=300)
        y = (y > 0.3) * 1.0 if _classes(loss) else np.exp(y / 3)
        if (law := _initial(declared, X, y, density, loss, True)) is None:
            continue
        targeted = target(declared, law, evaluate(declared, law))
        values = evaluate(declared, targeted.law, derive=True).observed
        _require(
            targeted.converged and abs(values.mean()) < values.std() / np.sqrt(len(y)) / 3,
            f"Targeting {declared.name!r} left a mean influence of {values.mean():.2g}.",
        )
        for weights in (targeted.law.atoms.g, targeted.law.atoms.q):
            _require(
                weights.min() >= 0 and np.allclose(weights.sum(0), 1, rtol=0, atol=1e-9),
                f"Targeting {declared.name!r} did not leave a probability law.",
            )
        if not law.classes:  # a change of class would change the stratified folds
            changed = y + 10 * (np.arange(len(y)) == law.units[0])
            laws = [_initial(declared, X, each, density, loss, False) for each in (y, changed)]
            for name in ("x", "g", "q", "centre", "spread", "noise"):
                before, after = (getattr(each.atoms, name)[..., 0] for each in laws if each)
                _require(np.array_equal(before, after), f"A row's outcome reaches its own {name}.")


def _classes(loss: Any) -> int:
    return 2 if loss in ("log", "brier") else 0


def _initial(
    estimand: Estimand, X: np.ndarray, y: np.ndarray, density: Any, loss: Any, repaired: bool
) -> AtomicLaw | None:
    """The initial law for the first column, or None if the estimand needs a discrete one."""
    spec = make_spec(
        X, y, learner="linear", density=density, loss=loss, folds=2, recalibrate=repaired
    )
    needs, (crossfit,) = structure_of(spec, estimand).uses, cross_fit(spec)
    if "at" in needs and not spec.table.columns[0].discrete:
        return None
    sampler = ConditionalSampler(spec, crossfit, Feature("x", (0,))) if "feature" in needs else None
    return next(initial_laws(spec, crossfit, sampler, "marginal" in needs)).law


def check_density(density: Any) -> None:
    """Check a density on a continuous and on a discrete column.

    Its atoms must form a law for each row by itself, follow z, and repeat for the same seed. Its
    density must integrate to 1. It must not write to its sample.
    """
    backend, rng = find_density(density), np.random.default_rng(0)
    z = rng.normal(size=(1200, 2))
    mean, chance = 0.7 * z[:, 0], expit(2 * z[:, 0])
    weights, clusters = rng.uniform(0.5, 1.5, 1000), np.arange(1000) // 2
    continuous = mean + 0.7 * rng.normal(size=1200)
    discrete = (rng.random(1200) < chance) * 2  # the middle level never occurs
    for array in (z, weights, clusters, continuous, discrete):
        array.flags.writeable = False
    sample, new = Sample(continuous[:1000], z[:1000], weights, clusters, None, None, 0), z[1000:]

    for each, truth in ((sample, mean), (replace(sample, x=discrete[:1000], levels=3), 2 * chance)):
        law, size = backend(each), each.levels or 16
        _require(isinstance(law, Conditional), "A density must return a tlframe.Conditional.")
        try:
            values, shares = checked_atoms(law, new, size)
        except ValueError as error:
            raise AssertionError(str(error)) from error
        if each.levels:
            _require(np.isin(values, range(size)).all(), "A discrete x needs its codes as atoms.")
        means = (values * shares).sum(1)
        _require(
            ((means - truth[1000:]) ** 2).mean() < 0.25 * truth.var(),
            "The mean of the atoms does not follow the mean of x given z.",
        )
        again = np.multiply(*checked_atoms(backend(each), new[:50], size)).sum(1)
        _require(
            np.allclose(again, means[:50]),
            "A row's atoms must depend only on the sample, its seed and the row's z.",
        )
        if not each.levels:
            grid = np.linspace(-8, 8, 801)
            heights = law.density(np.tile(grid, (len(new), 1)), new)
            _require(
                heights.min() >= 0 and np.allclose(np.trapezoid(heights, grid), 1, atol=0.05),
                "The density of a continuous x does not integrate to 1.",
            )


def _require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)
