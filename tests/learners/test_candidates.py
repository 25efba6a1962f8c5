"""Each candidate, and the Super Learner, against known functions."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.special import expit, softmax

from tlframe.data.folds import Fold
from tlframe.data.outcome import Outcome
from tlframe.learners.additive import additive
from tlframe.learners.boosting import boosting
from tlframe.learners.families import BINOMIAL, GAUSSIAN, MULTINOMIAL, POISSON
from tlframe.learners.gaussian_process import gaussian_process
from tlframe.learners.inputs import Preprocessor
from tlframe.learners.library import Training, candidates, find_learner
from tlframe.learners.rows import Rows, held_out, held_out_rows, source_columns
from tlframe.learners.stacking import stacking_weights
from tlframe.learners.terms import Curve, Product, Scaling, Spikes, Surface

TRAIN, NEW = np.random.default_rng(0).normal(size=(2, 1200, 4))


def drawn(family, eta, rng):
    """The true means and an outcome, both (row, output)."""
    if family is MULTINOMIAL:
        mean = softmax(np.column_stack([eta, -eta, 0 * eta]), axis=1)
        return mean, rng.multinomial(1, mean).astype(float)
    mean = {GAUSSIAN: np.asarray, BINOMIAL: expit, POISSON: np.exp}[family](eta)[:, None]
    draw = {GAUSSIAN: lambda m: rng.normal(m, 0.5), BINOMIAL: lambda m: rng.binomial(1, m)}
    return mean, draw.get(family, rng.poisson)(mean).astype(float)


def relative_error(fit, family, function):
    rng = np.random.default_rng(1)
    rows = Rows(TRAIN, drawn(family, function(TRAIN), rng)[1], np.ones(len(TRAIN)), None)
    truth = drawn(family, function(NEW), rng)[0]
    model = fit(rows, family, rows.folds(4, 0), 0)[0]
    return ((model(NEW) - truth) ** 2).mean() / truth.var(0).mean()


@pytest.mark.parametrize("family", [GAUSSIAN, BINOMIAL, MULTINOMIAL, POISSON], ids=lambda f: f.name)
@pytest.mark.parametrize(
    ("fit", "function"),
    [
        (additive, lambda z: 1.5 * np.sin(2 * z[:, 0]) + 0.5 * z[:, 1]),
        (boosting, lambda z: 3.0 * (z[:, 0] > 0.3) * (z[:, 1] < 0.5) - 1),
        (gaussian_process, lambda z: 2 * np.cos(z[:, 0] + z[:, 1])),
    ],
    ids=["additive", "boosting", "process"],
)
@pytest.mark.slow
def test_a_candidate_follows_its_kind_of_function(fit, function, family):
    # The best line leaves over half of the variance of each. Trees take in the most noise.
    assert relative_error(fit, family, function) < (0.2 if fit is boosting else 0.13)


def test_the_additive_model_finds_a_product_and_adds_nothing_to_a_line():
    assert relative_error(additive, GAUSSIAN, lambda z: z[:, 0] * z[:, 2]) < 0.01
    rows = Rows(TRAIN, TRAIN[:, :1] + NEW[:, :1], np.ones(len(TRAIN)), None)
    assert additive(rows, GAUSSIAN, rows.folds(3, 0), 0)[0].terms == []


@pytest.mark.parametrize("family", [GAUSSIAN, MULTINOMIAL, POISSON], ids=lambda f: f.name)
def test_the_additive_model_finds_spikes_at_values_that_recur(family):
    rng, z = np.random.default_rng(0), np.round(4 * TRAIN)

    def fitted(eta):
        truth, y = drawn(family, eta, rng)
        rows = Rows(z, y, np.ones(len(z)), None)
        model = additive(rows, family, rows.folds(4, 0), 0)[0]
        return model.terms, ((model(z) - truth) ** 2).mean() / truth.var(0).mean()

    assert fitted(2.0 * (z[:, 1] % 2) - 1)[1] < 0.1  # any curve leaves nearly all
    assert fitted(z[:, 1] / 8)[0] == []


def test_spikes_give_other_numbers_the_nearest_value():
    spikes = Spikes(np.array([[0.0], [0], [1], [5], [5], [5]]), 0)
    found = spikes(np.array([[-9.0], [0.4], [0.6], [2.9], [3.1]]))
    assert found.tolist() == [[0, 1], [0, 1], [0, 0], [0, 0], [1, 0]]


def test_spikes_predict_in_little_memory():
    z = np.repeat(np.arange(400.0), 50)[:, None]
    spikes = Spikes(z, 0)
    tracemalloc.start()
    try:
        spikes.times(z, np.ones((400, 1)))
        assert tracemalloc.get_traced_memory()[1] < 10 * z.nbytes  # their basis is 400 times z
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("run", [1, 16])
def test_a_term_predicts_what_its_basis_gives_whether_or_not_rows_repeat(run):
    rng = np.random.default_rng(0)
    z = np.column_stack([rng.normal(size=(200, 2)).round(1), rng.integers(2, size=200)])
    scaling, new = Scaling.of(z), np.repeat(z[:40] + 0.03, run, axis=0)
    new[::5, 1] = rng.normal(size=len(new[::5]))
    pairs = [kind(z, scaling, pair) for kind in (Product, Surface) for pair in ((0, 1), (0, 2))]
    for term in [Curve(z, scaling, 0), Curve(z, scaling, 1), Spikes(z, 0), *pairs]:
        coefficients = rng.normal(size=(term.size, 3))
        expected = np.vstack([term(row[None]) @ coefficients for row in new])
        np.testing.assert_allclose(term.times(new, coefficients), expected, atol=1e-8)


def test_a_column_that_is_mostly_untied_gets_no_spikes():
    z = np.where(TRAIN[:, 1:2] > 0, np.round(4 * TRAIN[:, :1]), 4 * TRAIN[:, :1])
    rows = Rows(z, (z % 2 == 0) + NEW[:, :1], np.ones(len(z)), None)
    terms = additive(rows, GAUSSIAN, rows.folds(4, 0), 0)[0].terms
    assert not any(isinstance(each, Spikes) for each in terms)


@pytest.mark.parametrize("family", [GAUSSIAN, BINOMIAL], ids=lambda f: f.name)
def test_one_trait_of_a_place_gets_no_spikes_to_predict_another(family):
    place = np.arange(len(TRAIN)) // 6
    y = NEW[place, :1] if family is GAUSSIAN else 1.0 * (NEW[place, :1] > 0)
    rows = Rows(TRAIN[place, :1].round(1), y, np.ones(len(y)), None)
    for spikes in ("any", "of traits", "none"):
        terms = additive(rows, family, rows.folds(4, 0), 0, spikes=spikes)[0].terms
        assert any(isinstance(each, Spikes) for each in terms) == (spikes == "any")


def test_a_trait_of_clusters_gets_spikes_only_if_they_are_not_named():
    cluster = np.arange(len(TRAIN)) // 10
    z, y = TRAIN[cluster, :1], NEW[cluster, :1] + NEW[:, 1:2]
    for clusters in (cluster, None):
        rows = Rows(z, y, np.ones(len(z)), clusters)
        terms = additive(rows, GAUSSIAN, rows.folds(4, 0), 0)[0].terms
        assert any(isinstance(each, Spikes) for each in terms) == (clusters is None)


@pytest.mark.parametrize("fit", [additive, *(each.fit for each in candidates())])
def test_weights_choose_the_population(fit):
    first = np.arange(len(TRAIN)) % 2 == 0
    y = np.where(first, 1, -1)[:, None] * TRAIN[:, :1] + TRAIN[:, 1:2]
    rows = Rows(TRAIN, y, np.where(first, 1.9, 0.1), None)
    slope = np.polyfit(NEW[:, 0], fit(rows, GAUSSIAN, rows.folds(4, 0), 0)[0](NEW)[:, 0], 1)[0]
    assert 0.55 < slope < 1  # 0.9, less any shrinkage; and 0 without the weights


def test_stacking_recovers_a_mixture_and_drops_a_useless_fit():
    a, b, useless, noise = (each[:, None] for each in TRAIN.T)
    rows = Rows(TRAIN, 0.7 * a + 0.3 * b + 0.1 * noise, np.ones(len(a)), None)
    np.testing.assert_allclose(stacking_weights([a, b, useless], rows), [0.7, 0.3, 0], atol=0.01)


def test_the_levels_of_a_category_count_as_one_column():
    codes = np.random.default_rng(0).integers(3, size=(2, len(TRAIN)))
    z = np.column_stack([TRAIN[:, 0], np.eye(3)[codes[0]], np.eye(3)[codes[1]], TRAIN[:, 1]])
    assert source_columns(z).tolist() == [0, 1, 1, 1, 2, 2, 2, 3]


def super_learner(z, y):
    every = np.arange(len(y))
    outcome = Outcome(y, None, np.ones(len(y)), False, every, False)
    return find_learner("auto")(Training(z, outcome, every, GAUSSIAN, 0))


def test_effects_that_multiply_are_fitted_on_the_log_scale():
    slopes, noise = (
        np.array([0.6, 0.4, -0.4, 0.3]),
        np.random.default_rng(1).normal(size=len(TRAIN)),
    )
    fitted = super_learner(TRAIN, np.exp(TRAIN @ slopes + 0.4 * noise - 0.08))
    assert sum(w for name, w in fitted.candidates.items() if "(log)" in name) > 0.7
    ratios = fitted.mean(NEW)[:, 0] / np.exp(NEW @ slopes)
    assert np.median(ratios) == pytest.approx(1, abs=0.05) and np.median(abs(ratios - 1)) < 0.07


def test_no_prediction_runs_away_with_a_cell():
    z, y = TRAIN.copy(), np.exp(0.5 * TRAIN[:, 0]) + TRAIN[:, 1] * TRAIN[:, 2] + TRAIN[:, 3]
    z[0, 3] = 9999  # mistyped
    fitted = super_learner(z, y)
    assert abs(fitted.mean(1e6 * NEW)).max() < 10 * abs(y).max()
    truth = np.exp(0.5 * NEW[:, 0]) + NEW[:, 1] * NEW[:, 2] + NEW[:, 3]
    assert ((fitted.mean(NEW)[:, 0] - truth) ** 2).mean() < 0.02 * truth.var()


@pytest.mark.parametrize("rows", [2500, 7000])  # validated on three folds, and on one
def test_long_tables_with_a_step_are_fitted(rows):
    rng = np.random.default_rng(2)
    z = rng.normal(size=(rows, 4))

    def mean(z):
        return 2.0 * (z[:, 0] > 0) * (z[:, 1] > 0)

    fitted = super_learner(z, mean(z) + rng.normal(size=rows))
    assert ((fitted.mean(NEW)[:, 0] - mean(NEW)) ** 2).mean() < 0.08 * mean(NEW).var()


def test_trees_do_not_take_a_number_at_its_columns_mean_for_an_absent_cell():
    z = np.arange(-300.0, 301)[:, None]
    standard = Preprocessor(z)(z)
    rows = Rows(standard, z / 300, np.ones(len(z)), None)
    folds = rows.folds(4, 0)
    predicted = held_out(boosting(rows, GAUSSIAN, folds, 0), folds, standard)
    assert np.abs(predicted - rows.y[held_out_rows(folds)]).max() < 0.1


@pytest.mark.parametrize("levels", [(-1, 0, 1), (0.3, 0.6, 0.9), (1e9, 2e9, 3e9)])
def test_no_level_of_a_balanced_design_becomes_zero(levels):
    z = np.repeat(levels, 50)[:, None].astype(float)
    assert Preprocessor(z)(z).astype(np.float32).all()


def test_trees_that_no_round_helped_can_be_pickled():
    rows = Rows(TRAIN, np.ones((len(TRAIN), 1)), np.ones(len(TRAIN)), None)
    folds = [*rows.folds(3, 0), Fold(np.arange(len(TRAIN)), np.arange(0))]
    model = pickle.loads(pickle.dumps(boosting(rows, GAUSSIAN, folds, 0)[-1]))
    assert (model(NEW) == 1).all()


def test_trees_find_an_interaction_of_rare_levels():
    rng = np.random.default_rng(0)
    first, second = rng.integers(6, size=(2, 2000))
    z, truth = np.hstack([np.eye(6)[first], np.eye(6)[second]]), (first == 2) & (second != 4)
    rows = Rows(z, rng.normal(truth, 0.1)[:, None], np.ones(len(z)), None)
    model = boosting(rows, GAUSSIAN, rows.folds(4, 0), 0)[0]
    assert np.abs(model(z)[:, 0] - truth).max() < 0.15
