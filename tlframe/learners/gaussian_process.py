"""A Gaussian process with a Matérn kernel, and a length scale for each column.

scikit-learn's builds an array of rows × rows × columns for the gradient, which is too slow here.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack
from scipy.optimize import minimize

from ..data.folds import Fold
from .families import GAUSSIAN, Family
from .library import candidate
from .ridge import Ridge, refit, tune
from .rows import Rows, restricted, source_columns, subsample

_TUNING_ROWS = 350  # the cost of the marginal likelihood is cubic in these
_EVALUATIONS = 20  # of that likelihood; the lengths need only their order of magnitude
_LANDMARKS = 500  # the cost of a prediction is linear in these
_CLEAR = 0.1  # the ratio of noise to signal up to which all of them help
_ROWS = 20_000  # more gain little, with so few landmarks
_JITTER = 1e-4  # keeps the coefficients small enough for single precision
_BATCH = 128  # rows of the kernel that stay in the processor's cache
# The prior deviation of a log length, which keeps many useless columns from fitting the noise.
_PRIOR = 2.0


@dataclass(frozen=True, eq=False)
class Process:
    family: Family
    scales: np.ndarray  # (column,): inverse lengths
    landmarks: np.ndarray  # scaled, as `_as_columns` gives them
    intercept: np.ndarray
    coefficients: np.ndarray  # (landmark, output)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        points = _as_rows((z * self.scales).astype(np.float32))
        parts = [
            _matern(points[start : start + _BATCH] @ self.landmarks)[0] @ self.coefficients
            for start in range(0, len(z), _BATCH)
        ]
        return self.family.mean(self.intercept + np.concatenate(parts))


@candidate("gaussian-process")
def gaussian_process(rows: Rows, family: Family, folds: Sequence[Fold], seed: int) -> list[Process]:
    """A smooth function of all the columns at once, with lengths by marginal likelihood."""
    rows, folds = restricted(rows, folds, _ROWS)
    scales, noise = _lengths(rows.capped(_TUNING_ROWS))
    scaled = rows.z * scales
    # Noise hides detail, so a weak signal needs fewer landmarks.
    count = np.clip(_LANDMARKS / np.sqrt(noise / _CLEAR), _LANDMARKS // 4, _LANDMARKS)
    landmarks = scaled[subsample(len(scaled), int(count))]
    # Nyström's features, on which the process is a ridge regression.
    inner = _kernel(landmarks, landmarks)[0] + _JITTER * np.eye(len(landmarks))
    whiten = lapack.dtrtri(np.linalg.cholesky(inner), lower=True)[0].T
    cross = _kernel(landmarks.astype(np.float32), scaled.astype(np.float32))[0]  # as it predicts
    features = blas.dtrmm(1, whiten, cross.T, side=1)
    basis = np.column_stack([np.ones(len(scaled)), features])
    featured = rows._replace(z=basis)
    tuned = Ridge.start(rows, family).widened(basis.shape[1])
    tuned.penalties[1:] = noise
    if family is not GAUSSIAN:  # the ratio of noise to signal was that of least squares
        blocks = np.minimum(np.arange(basis.shape[1]), 1)
        tuned = tune(featured, family, blocks, tuned, sparse=blocks < 0)
    columns = _as_columns(landmarks.astype(np.float32))
    return [
        Process(family, scales, columns, fit[0], (whiten @ fit[1:]).astype(np.float32))
        for fit in refit(featured, family, tuned, folds)
    ]


def _kernel(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Matérn 3/2 between scaled rows; and exp(−distance), which gives its derivatives."""
    return _matern(_as_rows(a) @ _as_columns(b))


def _as_rows(a: np.ndarray) -> np.ndarray:
    """Its product with `_as_columns(b)` holds the squared distances between the rows of a and b."""
    return np.column_stack([a, np.einsum("rc,rc->r", a, a), np.ones_like(a[:, 0])])


def _as_columns(b: np.ndarray) -> np.ndarray:
    return np.vstack([-2 * b.T, np.ones_like(b[:, 0]), np.einsum("rc,rc->r", b, b)])


def _matern(squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`_kernel` from squared distances, which it overwrites."""
    distance = np.sqrt(np.abs(squares, out=squares), out=squares)
    decay = np.exp(-distance)
    distance += 1
    distance *= decay
    return distance, decay


def _lengths(rows: Rows) -> tuple[np.ndarray, float]:
    """The inverse length of each column, and the ratio of noise to signal."""
    # Single precision is twice as fast, and enough with the least noise that is allowed.
    z, sources = rows.z.astype(np.float32), source_columns(rows.z)
    y = (rows.y - rows.y.mean(0)).astype(np.float32)
    count, y = len(y), y / (y.std() + 1e-30)
    start = np.r_[np.full(sources.max() + 1, -0.5 * np.log(sources.max() + 1) - 0.5), -1.5]

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        """Less the log likelihood for each output, with the signal's size at its best."""
        scaled, noise = z * np.exp(logs[sources], dtype=np.float32), np.exp(logs[-1])
        kernel, decay = _kernel(scaled, scaled)
        kernel[np.diag_indices(count)] += noise
        factor, failed = lapack.spotrf(kernel.T, lower=True, overwrite_a=True)
        if failed:
            return 1e10, np.zeros_like(logs)
        half_log_determinant = np.log(np.diag(factor), dtype=float).sum()
        lower = lapack.spotri(factor, lower=True, overwrite_c=True)[0]
        inverse = lower + lower.T
        inverse[np.diag_indices(count)] /= 2
        alpha = inverse @ y
        fit = float((alpha * y).sum()) + 1e-30
        inverse -= count / fit * alpha @ alpha.T
        by_noise = noise * np.trace(inverse) / 2
        inverse *= decay
        by_column = (scaled * (inverse @ scaled)).sum(0) - inverse.sum(1) @ scaled**2
        prior = (logs - start) / _PRIOR
        value = count * np.log(fit) / 2 + half_log_determinant + prior @ prior / 2
        return value, np.r_[np.bincount(sources, by_column), by_noise] + prior / _PRIOR

    bounds = [(-8, 3)] * (len(start) - 1) + [(-7, 5)]
    options = {"maxfun": _EVALUATIONS, "ftol": 2e-4}
    logs = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return np.exp(logs[sources]), float(np.exp(logs[-1]))
