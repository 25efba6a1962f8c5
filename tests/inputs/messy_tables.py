"""Tables whose importances are known, and the comparisons that the tests of inputs share."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

import tlframe

KINDS = ["text", "category", "boolean", "count", "inflated", "gappy"]
NUMBERS = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]


def fit(X, y, estimand="cpi", **options):
    """A cheap fit. Its warnings are left to `result.warnings`; any other is an error."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", tlframe.TlframeWarning)
        return tlframe.fit(X, y, estimand, **{"learner": "linear", "folds": 3, **options})


def row(result, feature=None, estimand="cpi"):
    frame = result.to_frame()
    chosen = frame[(frame.estimand == estimand) & (feature is None or frame.feature == feature)]
    assert len(chosen) == 1
    return chosen.iloc[0]


def assert_near(found, truth, precision=0.25):
    """Within a third of the truth, and within four standard errors that are small beside it."""
    assert abs(found.estimate - truth) < min(4 * found.std_error, truth / 3), (truth, found)
    assert found.std_error < precision * truth, (truth, found)
    assert found.ci_low <= found.estimate <= found.ci_high


def assert_same(result, expected, rtol=1e-7):
    found, wanted = (each.to_frame()[NUMBERS].to_numpy() for each in (result, expected))
    assert np.isfinite(wanted).all()
    np.testing.assert_allclose(found, wanted, rtol=rtol, atol=1e-12)


def warned(result, phrase):
    return any(phrase in warning for warning in result.warnings)


def plain(n=400, seed=0):
    """Independent standard normals, so the CPI of a, b and c is 8, 2 and 0."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    return X, 2 * X.a + X.b + rng.normal(size=n)


def _choose(probabilities, rng):
    return (rng.random((len(probabilities), 1)) > probabilities.cumsum(1)[:, :-1]).sum(1)


def _draw(z, rng):
    """Columns that are independent given z, and what each adds to the mean of y."""
    n = len(z)
    text = _choose(softmax(np.outer(z, [-0.8, 0, 0.8]), axis=1), rng)
    category = _choose(softmax(np.outer(z, [0.6, 0, -0.6, 0]), axis=1), rng)
    boolean = rng.random(n) < expit(z)
    count = rng.poisson(1 + 3 * expit(z))
    inflated = (rng.random(n) < expit(z)) * rng.gamma(4, 0.5, n)
    gappy = np.where(rng.random(n) < expit(z / 2 - 1), np.nan, z / 2 + rng.normal(size=n))
    columns = {
        "text": np.array(["ash", "elm", None], dtype=object)[text],
        "category": pd.Categorical.from_codes(category, ["north", "east", "south", "west"]),
        "boolean": boolean,
        "count": count,
        "inflated": inflated,
        "gappy": gappy,
    }
    effects = {
        "text": np.array([-1, 1.5, 0.5])[text],
        "category": np.array([1.5, -1, -1, 0.5])[category],
        "boolean": 2.0 * boolean - 1,
        "count": 0.6 * count - 1.5,
        "inflated": inflated - 1,
        "gappy": np.nan_to_num(gappy, nan=1.5) - 0.4,
    }
    return pd.DataFrame({"z": z, **columns}), pd.DataFrame(effects)


def _probabilities(signal, classes):
    return softmax(np.outer(signal, np.linspace(-0.6, 0.6, classes)), axis=1)


def messy(n=600, seed=0, classes=0, kinds=tuple(KINDS)):
    """z and a column of each kind, with a numeric outcome or the codes of so many classes."""
    rng = np.random.default_rng(seed)
    X, effects = _draw(rng.normal(size=n), rng)
    signal = effects[list(kinds)].sum(axis=1).to_numpy()
    if classes:
        return X[["z", *kinds]], _choose(_probabilities(signal, classes), rng)
    return X[["z", *kinds]], signal + rng.normal(size=n)


@cache
def _population():
    """Effects, with redraws of them given z and from their marginal law."""
    rng = np.random.default_rng(1234)
    z = rng.normal(size=100_000)
    own, given, marginal = (_draw(each, rng)[1] for each in (z, z, rng.permutation(z)))
    return own, {"cpi": given, "permutation": marginal}


def truth(columns, estimand="cpi", classes=0, kinds=tuple(KINDS)):
    """The importance in `messy`, from its definition: under squared loss, or log loss."""
    own, redrawn = _population()
    signal = own[list(kinds)].sum(axis=1)
    change = (redrawn[estimand][columns] - own[columns]).sum(axis=1)
    if not classes:
        return (change**2).mean()
    p, q = _probabilities(signal, classes), _probabilities(signal + change, classes)
    return (p * np.log(p / q)).sum(1).mean()
