"""Estimands that the engine has never heard of, where the truth is known.

A study's bounds are two-sided: about three Monte Carlo errors for a rate, and a multiple of the
estimates' own spread for a length, so that an interval cannot pass by being huge.
"""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import tlframe_estimands
from scipy.special import expit

import tlframe

pytestmark = pytest.mark.filterwarnings("ignore::tlframe.TlframeWarning")


def moment(P, power):
    return P.mean((P.y - P.mean(P.y, given="xz")) ** power, given="xz")


def importance_for(P, value):
    return P.mean((value - P.mean(value, given="z")) ** 2)


def effect_variance(P):
    f = P.mean(P.y, given="xz")
    effect = P.at(f, x=1) - P.at(f, x=0)
    return P.mean((effect - P.mean(effect)) ** 2)


def study(functional, outcome, datasets, rows=800, **options):
    estimand, frames = tlframe.Estimand("mine", functional, importance=True), []
    options = {"learner": "linear", "density": "linear", "features": [0]} | options
    for seed in range(datasets):
        rng = np.random.default_rng(seed)
        a, b = rng.normal(size=(2, rows))
        x = rng.random(rows) < expit(a / 2)
        y = outcome(rng, x, a, b)
        frames.append(tlframe.fit(np.c_[x, a, b], y, estimand, **options).to_frame())
    return pd.concat(frames)


def covers(rows, truth):
    return ((rows.ci_low <= truth) & (truth <= rows.ci_high)).mean()


def modified(slope):
    return lambda rng, x, a, b: x * (2 + slope * b) + a + rng.normal(size=len(x))


@pytest.mark.slow
def test_a_constant_effect_is_tested_against_its_own_null():
    rows = study(effect_variance, modified(0), 40)
    assert (rows.p_value < 0.05).mean() <= 0.15 and covers(rows, 0) >= 0.9
    # One term's variance is 4.3 / 800. The five folds' slopes differ, and the sieve has 26 terms.
    assert rows.estimate.median() < 5 * 4.3 / 800 and 0.05 < rows.ci_high.median() < 0.15


@pytest.mark.slow
def test_a_varying_effect_is_found_and_covered():
    rows = study(effect_variance, modified(0.6), 40)
    assert (rows.p_value < 0.05).all() and covers(rows, 0.36) >= 0.85
    assert rows.estimate.mean() == pytest.approx(0.36, abs=0.05)
    assert 3 < (rows.ci_high - rows.ci_low).median() / rows.estimate.std() < 6


@pytest.mark.slow
def test_the_root_of_an_importance_is_not_sure_of_its_own_noise():
    def root(P):
        return jnp.sqrt(importance_for(P, P.mean(P.y, given="xz")))

    rows = study(root, lambda rng, x, a, b: a + rng.normal(size=len(x)), 24)
    assert (rows.p_value < 0.05).mean() <= 0.17
    assert (study(root, modified(0), 2).p_value < 1e-6).all()


@pytest.mark.slow
def test_a_constant_risk_difference_has_no_variance():
    def outcome(rng, x, a, b):
        return rng.random(len(x)) < 0.3 + 0.3 * x + 0.2 * np.tanh(b)

    rows = study(effect_variance, outcome, 24)
    assert (rows.p_value < 0.05).mean() <= 0.17 and rows.ci_high.median() < 0.05


@pytest.mark.slow
def test_a_feature_can_matter_to_the_spread_alone():
    def spread(P):
        return importance_for(P, moment(P, 2))

    widened = study(spread, lambda r, x, a, b: a + (1 + x) * r.normal(size=len(x)), 3, 3000)
    truth = 9 * np.mean(expit(z := np.random.default_rng(0).normal(size=10**6) / 2) * expit(-z))
    assert widened.estimate.mean() == pytest.approx(truth, rel=0.15)
    assert (widened.p_value < 1e-6).all()
    shifted = study(spread, modified(0), 3, 3000)
    assert (shifted.p_value > 0.005).all() and (shifted.ci_high < 0.06).all()


@pytest.mark.slow
def test_a_feature_can_matter_to_the_shape_alone():
    def outcome(rng, x, a, b):
        return a + np.where(x, 1, -1) * (rng.gamma(4, size=len(x)) - 4) / 2  # a skewness of ±1

    rows = study(lambda P: importance_for(P, moment(P, 3)), outcome, 3, 3000)
    assert (rows.p_value < 1e-3).all()
    assert rows.estimate.mean() == pytest.approx(0.94, rel=0.3)


@pytest.mark.slow
def test_an_estimand_that_no_working_model_moves_says_so():
    def dependence(P):
        return P.mean((P.mean(P.x, given="z") - P.mean(P.x)) ** 2)

    X = np.random.default_rng(0).normal(size=(500, 3))
    estimand = tlframe.Estimand("dependence", dependence, importance=True)
    result = tlframe.fit(X[:, :2], X[:, 2], estimand, features=[0], learner="linear")
    assert "cannot be tested near 0" in result.to_frame().note[0]


def test_one_of_several_values_gets_the_bound_on_the_densitys_error_that_it_would_alone():
    def covariance(P):
        return P.mean((P.x - P.mean(P.x, given="z")) * P.y)

    def several(P):
        return {"covariance": covariance(P), "mean": P.mean(P.y)}

    z, u, noise = np.random.default_rng(0).normal(size=(3, 1000))
    x = 3 * np.sign(np.sin(4 * z)) + u
    found = tlframe.fit(np.c_[x, z], 3 * x + noise, [covariance, several], features=[0])
    alone, among, _ = found.to_frame().itertuples()
    assert alone.ci_low < alone.estimate - 3 * alone.std_error
    assert among.ci_low == pytest.approx(alone.ci_low, abs=alone.std_error / 2)


@pytest.mark.parametrize("seed", range(8))
def test_a_feature_that_separates_the_classes_is_significant(seed):
    """No residuals are left, so no term seems to move the estimand."""
    X = np.random.default_rng(seed).normal(size=(500, 3))
    row = tlframe.fit(X, X[:, 0] > 0, "loco", features=[0], learner="linear").to_frame().iloc[0]
    assert row.p_value < 1e-10 and row.ci_low > 0.5


def test_an_estimand_without_y_says_that_it_rests_on_the_density():
    def overlap(P):
        return P.mean((P.x - P.mean(P.x, given="z")) ** 2)

    X = np.random.default_rng(0).normal(size=(300, 3))
    options = {"features": [0], "learner": "linear", "density": "linear"}
    alone, with_y = tlframe.fit(X[:, :2], X.sum(1), [overlap, "slope"], **options).to_frame().note
    assert "rests on the density alone" in alone and not with_y


def explained_by_z(P):
    return P.mean((P.mean(P.y, given="z") - P.mean(P.y)) ** 2)


@pytest.mark.slow
def test_an_estimand_of_the_other_columns_is_not_tested_along_the_feature():
    clear = study(explained_by_z, lambda rng, x, a, b: b + rng.normal(size=len(x)), 12)
    assert (clear.p_value < 1e-6).all() and (clear.ci_low > 0.5).all() and covers(clear, 1) >= 0.75
    assert clear.note.str.contains("rests on the fit to the other columns").all()
    assert not study(effect_variance, modified(0.6), 1).note.item()


@pytest.mark.slow
@pytest.mark.parametrize("classes", [False, True])
def test_an_importance_of_the_other_columns_says_that_it_cannot_be_tested_at_zero(classes):
    estimand = tlframe.Estimand("of z", explained_by_z, importance=True)
    for seed in range(8):
        *X, noise = np.random.default_rng(seed).normal(size=(6, 400))
        y = X[0] + noise > 0 if classes else X[0] + noise
        found = tlframe.fit(np.transpose(X), y, estimand, features=[0], learner="linear")
        assert "cannot be tested near 0" in found.to_frame().note[0]


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-3])
def test_loco_of_a_nearly_exact_outcome_is_not_taken_for_an_estimand_of_z(noise):
    a, b, e = np.random.default_rng(0).normal(size=(3, 400))
    options = {"features": [0], "learner": "linear", "density": "linear"}
    assert not tlframe.fit(np.c_[a, b], a + b + noise * e, "loco", **options).to_frame().note[0]


@pytest.mark.slow
def test_an_estimand_of_the_other_columns_allows_for_the_learners_error():
    """Least squares on 40 columns of 1,000 rows takes 40 / 800 off it."""
    rng, estimand = np.random.default_rng(0), tlframe.Estimand("of z", explained_by_z)
    X = rng.normal(size=(1000, 41))
    y = X[:, 1:].sum(1) / 20 + rng.normal(size=1000)
    options = {"features": [0], "learner": "linear", "density": "linear"}
    row = tlframe.fit(X, y, estimand, **options).to_frame().iloc[0]
    assert 0.05 < row.ci_high - row.estimate - 1.96 * row.std_error < 0.12
    assert row.ci_low < 0.1 < row.ci_high and "rests on the fit" in row.note


@pytest.mark.slow
def test_a_ratio_to_the_noise_allows_for_the_learners_error_and_loco_does_not():
    """Least squares on 200 columns of 1,000 rows adds a third to the noise, which LOCO cancels."""

    def to_noise(P):
        return tlframe_estimands.loco(P) / tlframe_estimands.reference_loss(P)

    def rows(seed):
        *X, noise = np.random.default_rng(seed).normal(size=(201, 1000))
        options = {"features": [0], "learner": "linear", "density": "linear"}
        y = 2 * X[0] + sum(X[1:]) / 2 + noise
        return tlframe.fit(np.transpose(X), y, ["loco", to_noise], **options)

    found = pd.concat(rows(seed).to_frame() for seed in range(5))
    loco, ratio = found[::2], found[1::2]
    assert (ratio.estimate + 2 * ratio.std_error).mean() < 4 and covers(ratio, 4) == 1
    assert ratio.ci_high.mean() < 5.5 and ratio.note.str.contains("rests on the fit").all()
    assert (loco.ci_high < loco.estimate + 2.5 * loco.std_error).all() and (loco.note == "").all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "loss", "reached"),
    [
        (lambda y: y == 0, "squared", False),
        (lambda y: y > 0, "poisson", False),
        (lambda y: y < 0.5, "squared", True),
    ],
    ids=["exact", "always under the law", "between two values"],
)
def test_an_event_that_the_law_of_y_cannot_reach_says_so(event, loss, reached):
    def chance(P):
        return importance_for(P, P.mean(event(P.y), given="xz"))

    rows = study(chance, lambda rng, x, a, b: rng.poisson(np.exp(x + a / 2)), 1, loss=loss)
    assert ("not under the fitted law" in rows.note.item()) != reached
    assert not reached or rows.p_value.item() < 1e-6


def test_an_effect_that_rests_on_a_few_events_says_so():
    rng = np.random.default_rng(0)
    X = np.c_[np.arange(1000) < 30, rng.normal(size=1000)]
    y = (rng.random(1000) < 0.06) & (X[:, 0] == 0)
    row = tlframe.fit(X, y, "ate", features=[0], learner="linear").to_frame().iloc[0]
    assert row.ci_high > 0 and "few rows or events" in row.note


@pytest.mark.parametrize(("treated", "is_noted"), [(3, True), (20, False)])
def test_the_events_of_one_cluster_count_as_one(treated, is_noted):
    rng, site = np.random.default_rng(0), np.arange(1000) // 20
    X = np.c_[site < treated, rng.normal(size=1000)]
    y = X[:, 1] + rng.normal(size=50)[site] + rng.normal(size=1000)
    options = {"features": [0], "learner": "linear", "density": "linear", "clusters": site}
    assert ("a few clusters" in tlframe.fit(X, y, "ate", **options).to_frame().note[0]) == is_noted


def test_only_loco_is_estimated_by_refitting():
    def doubled(P):
        return 2 * importance_for(P, P.mean(P.y, given="xz"))

    X = np.random.default_rng(0).normal(size=(100, 2))
    with pytest.raises(tlframe.TlframeError, match="is not LOCO"):
        tlframe.fit(X, X[:, 0], tlframe.Estimand("d", doubled, refit=True, over_orders=True))
    estimand = tlframe.Estimand("d", doubled, refit=True)
    frame = tlframe.fit(X, X[:, 0], estimand, method="refit", learner="linear").to_frame()
    assert frame.estimate.isna().all() and frame.note.str.contains("does not apply").all()


def test_refitting_needs_no_density():
    X = np.random.default_rng(0).normal(size=(300, 2))
    options = {"features": [0], "learner": "linear", "density": lambda sample: 1 / 0}
    for methods in (["refit"], ["refit", "tmle"]):
        frame = tlframe.fit(X, X.sum(1), "loco", method=methods, **options).to_frame()
        assert frame.estimate[0] == pytest.approx(1, rel=0.2)
