"""Turn a description of a feature and an outcome into a design, with truths by quadrature.

All such designs share five dependent covariates: z1 is log-normal, z2 uniform, z3 and z5 normal,
and z4 binary. The feature is a function of them, of a discrete state and of normal noise. The
truth integrates over z1, z2, z3, the state and the noise, so z4 and z5 may enter only as additive
terms of a continuous outcome, where they cancel.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

from tlframe.simulation import Design

Column = Any  # one value per row, as an array or a series
_MIXING = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(5), range(5))))


@dataclass(frozen=True)
class Mechanism:
    """How the feature follows from the covariates, and the outcome from both."""

    feature: Callable[[pd.DataFrame, np.ndarray, np.ndarray], dict[str, Column]]  # z, state, noise
    mean: Callable[[pd.DataFrame], Column] | None = None  # of a continuous outcome
    classes: Callable[[pd.DataFrame], list[Column]] | None = None  # or log odds against class 0
    states: Callable[[pd.DataFrame], list[Column]] = lambda z: []  # log odds against state 0
    missing_state: int | None = None  # in which x acts on the outcome but is not recorded
    weight: Callable[[pd.DataFrame], Column] | None = None
    cluster_size: int = 1  # on average; a cluster shares half the variance of every normal draw


def design(name: str, mechanism: Mechanism) -> Design:
    """The design, with the CPI and LOCO of its feature, which is called x even if it is a group."""
    table, _ = _tabulate(mechanism, np.zeros((1, 6)), np.zeros(1, int))
    columns = list(table.columns[:-5])
    cpi, loco = _truth(mechanism)
    return Design(
        name,
        partial(_sample, mechanism),
        truth={"cpi": {"x": cpi}, "loco": {"x": loco}},
        groups={"x": columns} if len(columns) > 1 else {},
    )


def _sample(mechanism: Mechanism, rng: np.random.Generator, n: int) -> tuple[Any, ...]:
    arguments: dict[str, Any] = {}
    normal = rng.standard_normal((n, 7))  # five covariates, the feature's noise, the outcome's
    if mechanism.cluster_size > 1:
        count = n // mechanism.cluster_size
        arguments["clusters"] = np.sort(rng.integers(count, size=n))
        normal = (normal + rng.standard_normal((count, 7))[arguments["clusters"]]) / np.sqrt(2)
    state = _choose(rng, _chances(mechanism.states, _covariates(normal)))
    table, prediction = _tabulate(mechanism, normal, state)
    if mechanism.classes:
        y, arguments["loss"] = _choose(rng, prediction), "log"
    else:
        y = prediction[:, 0] + normal[:, 6]
    if mechanism.weight:
        arguments["sample_weight"] = np.asarray(mechanism.weight(table))
    if mechanism.missing_state is not None:
        table["x"] = table["x"].mask(state == mechanism.missing_state)
    return table, y, arguments


def _truth(mechanism: Mechanism, nodes: int = 21) -> tuple[float, float]:
    """CPI and LOCO. Arrays have the axes (covariates, state, noise, class)."""
    points, masses = _normal_rule(nodes)
    index = np.indices((nodes,) * 3).reshape(3, -1).T
    normal = np.pad(points[index], ((0, 0), (0, 3)))
    chances = _chances(mechanism.states, _covariates(normal))
    mass = masses[index].prod(axis=1)[:, None, None] * chances[:, :, None] * masses

    row, state, node = np.indices(mass.shape).reshape(3, -1)
    normal = normal[row]
    normal[:, 5] = points[node]
    table, f = _tabulate(mechanism, normal, state)
    f = f.reshape(*mass.shape, -1).copy()
    if mechanism.weight:
        mass = mass * np.asarray(mechanism.weight(table)).reshape(mass.shape)
    mass = mass[..., None] / mass.sum()

    def average(values: np.ndarray, *axes: int) -> np.ndarray:
        return (mass * values).sum(axes, keepdims=True) / mass.sum(axes, keepdims=True)

    if (unseen := mechanism.missing_state) is not None:
        f[:, unseen] = average(f, 2)[:, unseen]
    mu = average(f, 1, 2)
    if mechanism.classes:
        return float(np.sum(mass * (f - mu) * np.log(f))), float(np.sum(mass * f * np.log(f / mu)))
    loco = float(np.sum(mass * (f - mu) ** 2))
    return 2 * loco, loco


def _tabulate(
    mechanism: Mechanism, normal: np.ndarray, state: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """The table of features, and the outcome's mean or class probabilities, as (row, class)."""
    z = _covariates(normal)
    table = pd.DataFrame(mechanism.feature(z, state, normal[:, 5])).join(z)
    if mechanism.classes:
        return table, _chances(mechanism.classes, table)
    assert mechanism.mean, "a mechanism needs either `mean` or `classes`"
    return table, np.asarray(mechanism.mean(table.assign(state=state)), float)[:, None]


def _covariates(normal: np.ndarray) -> pd.DataFrame:
    u = (normal[:, :5] @ _MIXING.T).T
    columns = [np.exp(u[0] / 2), 4 * ndtr(u[1]) - 2, u[2], (u[3] > 0.5).astype(float), u[4]]
    return pd.DataFrame({f"z{j}": column for j, column in enumerate(columns, 1)})


def _chances(log_odds: Callable[[pd.DataFrame], list[Column]], table: pd.DataFrame) -> np.ndarray:
    return softmax(np.column_stack([np.zeros(len(table)), *log_odds(table)]), axis=1)


def _choose(rng: np.random.Generator, chances: np.ndarray) -> np.ndarray:
    return (rng.random((len(chances), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


def _normal_rule(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule, which converges exponentially on smooth normal integrals."""
    points = np.linspace(-6, 6, size)
    return points, softmax(-(points**2) / 2)
