"""The default density and its regression, against known conditional laws."""

import pickle

import numpy as np
import pytest
from scipy.special import softmax
from tlframe_densities import Auto, Linear

import tlframe
from tlframe.data.extremes import usual_range
from tlframe.learners.families import GAUSSIAN
from tlframe.learners.regression import regression
from tlframe.learners.rows import Rows

TRAIN, NEW = np.random.default_rng(0).normal(size=(2, 2000, 3))
NOISE = np.random.default_rng(1).normal(size=2000)


def sample(x, z=TRAIN, levels=None):
    return tlframe.Sample(x, z, np.ones(len(x)), None, levels, None, 0)


def fitted(z, x):
    rows = Rows(z, x[:, None], np.ones(len(x)), None)
    return regression(rows, GAUSSIAN, rows.folds(5, 0), 0)


def test_a_table_of_discrete_columns_needs_and_gets_trees():
    a, b, c = (TRAIN > 0).T
    z, mean = np.column_stack([a, b, c]) * 2.0 - 1, 2.0 * (a & b & ~c) + 1.5 * (~a & ~b & c)
    assert ((fitted(z, mean + NOISE).fitted[:, 0] - mean) ** 2).mean() < 0.02


def test_the_measured_error_is_the_real_one():
    rng = np.random.default_rng(2)
    codes, shifts = rng.integers(150, size=2000), rng.normal(size=150)
    x = shifts[codes] + NOISE
    found = fitted(np.eye(150)[codes], x)
    real = ((found.fitted[:, 0] - shifts[codes]) ** 2).mean() / (
        (found.fitted[:, 0] - x) ** 2
    ).mean()
    assert real > 0.06 and found.excess == pytest.approx(real, rel=0.3)


def test_trees_that_add_nothing_do_not_add_to_the_measured_error():
    """Their leverage is far above their error, and to take it out would shrink an importance."""
    mean = 2 * np.tanh(TRAIN[:, 0]) + TRAIN[:, 1] ** 2 / 2
    found = fitted(TRAIN, mean + NOISE)
    real = 1 - (NOISE**2).mean() / ((found.fitted[:, 0] - mean - NOISE) ** 2).mean()
    assert 0 < real < 0.02 and found.excess == pytest.approx(real, abs=0.01)
    assert found.excess.most > 2 * real and pickle.loads(pickle.dumps(found.excess)).most > 2 * real


def test_more_columns_than_rows_explain_nothing_and_cost_little():
    rng = np.random.default_rng(3)
    found = fitted(rng.normal(size=(100, 300)), x := rng.normal(size=100))
    assert (found.fitted**2).mean() < 0.15 * x.var() and found.excess < 0.15


def test_a_spread_that_grows_is_followed():
    values, weights = Auto()(sample(TRAIN[:, 1] + np.exp(0.5 * TRAIN[:, 0]) * NOISE)).atoms(NEW, 16)
    means = values @ weights
    spreads = np.sqrt((values - means[:, None]) ** 2 @ weights)
    assert np.median(abs(spreads / np.exp(0.5 * NEW[:, 0]) - 1)) < 0.08
    assert np.median(abs(means - NEW[:, 1])) < 0.06


def test_a_skewed_column_is_followed_on_its_own_scale():
    values, weights = Auto()(sample(np.exp(TRAIN[:, 0] + 0.7 * NOISE))).atoms(NEW, 16)
    assert np.median(abs(np.log(values) @ weights - NEW[:, 0])) < 0.06


@pytest.mark.parametrize("density", [Auto(), Linear()], ids=["auto", "linear"])
def test_many_levels_some_rare_and_one_absent(density):
    def chances(z):
        return softmax(np.outer(z[:, 0], np.linspace(-1.5, 1.5, 20)) - np.arange(20) / 4, axis=1)

    codes = np.random.default_rng(2).multinomial(1, chances(TRAIN)).argmax(1)
    _, weights = density(sample(codes, levels=21)).atoms(NEW, 21)
    assert np.abs(weights[:, :20] - chances(NEW)).sum(1).mean() / 2 < 0.1
    assert weights[:, 20].max() < 0.005


def test_no_fold_is_fitted_on_the_rows_that_it_holds_out():
    codes = np.arange(200)  # every row has a level of its own, so only its own x could predict it
    own = sample(NOISE[:200], np.eye(200)[codes]).with_folds()
    found = own.regress_by_fold(own.x)
    assert abs(np.corrcoef(found.fitted, own.x)[0, 1]) < 0.2


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([*range(100), 398], (0, 99)),
        ([*range(100), 390], (0, 390)),  # a gap of under three times the range
        ([-999, *range(100)], (0, 99)),
        ([*range(300), 5000, 5001, np.nan], (0, 299)),
        ([0] * 200 + [50], (0, 50)),  # beside one value, nothing is far
        ([*range(100), *[999] * 20], (0, 999)),  # a mode
    ],
)
def test_extreme_cells(values, expected):
    assert usual_range(np.array(values, dtype=float)) == expected
