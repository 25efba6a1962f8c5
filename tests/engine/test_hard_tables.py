"""Faults of real tables that mislead a fit, each in a small table with a known answer."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

import tlframe
from tlframe import targeting

pytestmark = [pytest.mark.filterwarnings("ignore::tlframe.TlframeWarning"), pytest.mark.slow]


def row(X, y, *estimand, **options):
    return tlframe.fit(X, y, *estimand, features=[0], **options).to_frame().iloc[0]


def test_round_ages_do_not_lend_their_effect_to_a_column_that_follows_them():
    rng = np.random.default_rng(0)
    age, (u, noise) = rng.integers(20, 70, 1000), rng.normal(size=(2, 1000))
    heap = 2.0 * (age % 5 == 0)
    found = row(pd.DataFrame({"x": heap + u, "age": age}), heap + noise, "slope")
    assert -0.2 < found.ci_low < 0 < found.ci_high < 0.2  # a line in age leaves a slope of 0.39


def test_a_redrawn_feature_reaches_its_spikes_in_any_units():
    rng = np.random.default_rng(0)
    step, noise = rng.integers(60, size=1000), rng.normal(size=1000)
    found = row(pd.DataFrame({"price": 0.35 * step}), 2 * (step % 2) + noise, "loco")
    assert 0.7 < found.ci_low < 1 < found.ci_high < 1.5 and found.converged


def test_one_trait_of_a_place_does_not_determine_another():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(200, 2))[rng.integers(200, size=1000)])
    found = row(X, X[0] + X[1] + rng.normal(size=1000), "slope")
    assert 0.8 < found.ci_low < 1 < found.ci_high < 1.2


def test_refining_a_density_does_not_rule_out_an_arm():
    rng = np.random.default_rng(0)
    z, noise = rng.normal(size=(2, 1000))
    X = pd.DataFrame({"arm": rng.random(1000) < ndtr(np.sin(2 * z)), "z": z})
    result = tlframe.fit(X, np.sin(2 * z) + noise, "ate", features=[0], density="linear")
    assert result.diagnostics["refined"].all()
    assert result.to_frame().std_error.item() < 0.3  # 0.07 with the true propensity


def test_a_factor_that_multiplies_the_outcome():
    rng, factors = np.random.default_rng(0), np.array([0.8, 1.0, 1.25])
    code, (u, v, noise) = rng.integers(3, size=1000), rng.normal(size=(3, 1000))
    X = pd.DataFrame({"finish": np.array(["matt", "satin", "gloss"])[code], "u": u, "v": v})
    result = tlframe.fit(X, factors[code] * np.exp(0.4 * u + 0.3 * v + 0.1 * noise), features=[0])
    found, truth = result.to_frame().iloc[0], 2 * factors.var() * np.exp(0.5 + 0.01)
    assert 0.6 * truth < found.ci_low < truth < found.ci_high < 1.6 * truth
    assert result.settings["candidates"]["additive (log)"] > 0.5


def test_an_extreme_cell_is_named_and_does_no_harm():
    X = np.random.default_rng(0).normal(size=(600, 3))
    y, weights = X[:, 0] + X[:, 1] + 0.5 * X[:, 2], np.arange(600) >= 5
    X[17, 1] = -9999
    result = tlframe.fit(X[:, :2], y, features=[0], sample_weight=weights)
    assert result.settings["held_out_loss"] < 0.35
    assert any("'x1' has -9999 in row 17" in each for each in result.warnings)


def test_an_exact_sum_is_found_although_a_fold_lacks_a_level():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 300))
    kind = np.r_[["only"], rng.choice(["u", "v"], 299)]
    X = pd.DataFrame({"sum": a + b + 3 * (kind == "only"), "a": a, "b": b, "kind": kind})
    found = row(X, a + rng.normal(size=300), learner="linear")
    assert (found.estimate, found.ci_high, found.p_value) == (0, 0, 1)
    assert "determined by other columns ('a', 'b'" in found.note


@pytest.mark.parametrize("randomised", [True, False])
def test_a_treatment_of_whole_clusters_is_determined_only_by_a_rule_that_many_share(randomised):
    rng, site = np.random.default_rng(0), np.arange(600) // 25
    trait, z, noise = rng.normal(size=24), *rng.normal(size=(2, 600))
    treated = rng.permutation(24) % 2 if randomised else trait > 0
    X = np.c_[treated[site], trait[site], z]
    found = row(X, 2 * X[:, 0] + z + noise, clusters=site, learner="linear")
    assert ("is determined" in found.note) != randomised
    assert 1 < found.ci_low < 2 < found.ci_high < 4 if randomised else found.ci_high == 0


def test_the_error_of_a_density_with_many_parameters_is_removed():
    ratios = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        site, own, noise = rng.integers(150, size=1200), *rng.normal(size=(2, 1200))
        X = pd.DataFrame({"x": own + rng.normal(size=150)[site], "site": site.astype(str)})
        found = [row(X, 3 * X.x + noise, learner="linear", recalibrate=r) for r in (True, False)]
        ratios.append([each.estimate / (18 * own.var()) for each in found])
    corrected, untouched = np.mean(ratios, axis=0)
    assert untouched > 1.1 and corrected == pytest.approx(1, abs=0.05)


def test_the_reference_loss_allows_for_the_learners_own_error():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 300))
    found = row(X, X[:, 0] + rng.normal(size=2000), "reference_loss", learner="linear")
    assert found.estimate > 1 + 4 * found.std_error and 0.7 < found.ci_low < 1
    assert "second-order" in found.note


@pytest.mark.parametrize("loss", ["squared", "poisson"])
def test_targeting_reaches_a_row_far_in_the_tail(loss):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(800, 2))
    y = rng.poisson(np.exp(1 + 0.5 * X[:, 0]))
    y[X[:, 0].argmax()] = 2000
    result = tlframe.fit(X, y, features=[0], loss=loss, learner="linear", recalibrate=False)
    gaps = result.trace.mean_influence.abs() / result.trace.tolerance
    assert gaps.iloc[0] > 1 >= gaps.iloc[-1]


def test_targeting_lands_where_no_row_surprises_the_density():
    """About one row in 600 has a flag that z and w do not give away, so many samples have none."""
    chance = ndtr((np.sqrt(2) * ndtri(np.linspace(0, 1, 100_001)[1:-1]) - 2.5) / 0.03)
    truth, found = 2 * 3**2 * (chance * (1 - chance)).mean(), []
    for seed in range(30):
        z, w, noise, own = np.random.default_rng(seed).normal(size=(4, 600))
        flag = z + w + 0.03 * own > 2.5
        found.append(row(np.c_[flag, z, w], z + 3 * flag + noise, learner="linear"))
    found = pd.DataFrame(found)
    vanished = found[found.estimate < truth / 100]
    assert found.converged.all() and len(vanished) >= 3
    assert (vanished.ci_high > truth).all() and vanished.ci_high.median() < 15 * truth


def test_a_move_that_overshoots_is_taken_back_to_the_solution(monkeypatch):
    moved = targeting._moved

    def too_far(law, *rest):
        atoms, epsilon_y, _ = moved(law, *rest)
        centre = law.atoms.centre + 4 * (atoms.centre - law.atoms.centre)
        return law.atoms._replace(centre=centre), 4 * epsilon_y, 0.0

    monkeypatch.setattr(targeting, "_moved", too_far)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 2))
    options = {"learner": Ridge(alpha=400), "density": "linear", "recalibrate": False}
    result = tlframe.fit(X, X[:, 0] + rng.normal(size=2000), features=[0], **options)
    found = result.to_frame().iloc[0]
    assert found.converged and len(result.trace) == 2
    assert found.estimate == pytest.approx(2, abs=0.3)


def test_targeting_reports_its_best_round(monkeypatch):
    def away(law, *_):
        return law.atoms._replace(centre=1.2 * law.atoms.centre), 0.0, 0.0

    monkeypatch.setattr("tlframe.targeting._moved", away)
    X = np.random.default_rng(0).normal(size=(500, 3))
    options = {"learner": DecisionTreeRegressor(), "recalibrate": False}
    result = tlframe.fit(
        X[:, :2], X[:, 0] + X[:, 2], features=[0], method=["tmle", "plugin"], **options
    )
    tmle, plugin = result.to_frame().itertuples()
    assert not tmle.converged and result.trace.estimate.tolist() == [plugin.estimate]


def test_a_learner_that_is_all_noise_gives_no_false_positives():
    p_values = []
    for seed in range(40):
        X = np.random.default_rng(seed).normal(size=(300, 3))
        options = {"learner": DecisionTreeRegressor(), "density": "linear", "folds": 3}
        p_values.append(row(X[:, :2], X[:, 1] + X[:, 2], **options).p_value)
    assert np.mean(np.array(p_values) < 0.05) <= 0.15  # 5% and three Monte Carlo errors
    assert min(p_values) < 0.2  # nor does it hold its level by never rejecting


def test_the_test_is_nearly_a_regressions():
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, 2000))
    noise -= x * (x @ noise) / (x @ x)
    found = row(np.c_[x, z], z + noise + 3 * x / np.sqrt(x @ x), learner="linear")
    assert 0.002 < found.p_value < 0.006  # a regression has z = 3, and p = 0.0027


def test_few_clusters_widen_the_interval_by_students_t():
    X = np.random.default_rng(0).normal(size=(520, 3))
    options = {"learner": "linear", "method": "onestep", "clusters": np.arange(520) % 13}
    found = row(X[:, :2], X[:, 0] + X[:, 2], **options)
    assert (found.ci_high - found.estimate) / found.std_error == pytest.approx(3.182, abs=1e-3)


@given(
    seed=st.integers(0, 10**6),
    count=st.integers(40, 300),
    effect=st.sampled_from([0, 0.1, 0.25, 30]),
    classes=st.booleans(),
    level=st.sampled_from([0.8, 0.95]),
    options=st.sampled_from([{}, {"recalibrate": False}, {"repeats": 2}, {"split": "three-way"}]),
)
@settings(max_examples=8, deadline=None, derandomize=True, database=None)
def test_every_row_agrees_with_itself(seed, count, effect, classes, level, options):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.standard_t(4, count), "b": rng.choice(list("uvw"), count)})
    y = effect * (X.a + (X.b == "u")) + rng.standard_t(3, count)
    y = y > y.median() if classes else y
    estimands = ["loco", "loco_share"]
    result = tlframe.fit(X, y, estimands, learner="linear", level=level, folds=3, **options)
    rows = result.to_frame()
    assert ((rows.ci_low > 0) == (rows.p_value < (1 - level) / 2)).all()
    assert (rows.p_value[rows.estimate == 0] >= 0.5).all()
    assert ((rows.ci_low >= 0) & rows.estimate.between(rows.ci_low, rows.ci_high)).all()
    # The loss with no features is known only to within its own error.
    spread = 0.1 if classes else 2 * ((y - y.mean()) ** 2).std() / np.sqrt(count)
    most = np.where(rows.estimand == "loco", result.settings["baseline_loss"] + 1.1 * spread, 1)
    assert (rows.ci_high <= np.maximum(most, rows.estimate)).all()


def test_rare_levels_of_both_columns_do_not_blow_up_the_upper_limit():
    rng, shares = np.random.default_rng(0), 0.5 ** np.arange(12)
    X = pd.DataFrame(rng.choice(12, (3000, 3), p=shares / shares.sum())).astype(str)
    found = row(X, rng.normal(size=3000), "loco", learner="linear", density="linear")
    assert 0.002 < found.ci_high < 0.015  # 100 terms have a standard error of 0.005
