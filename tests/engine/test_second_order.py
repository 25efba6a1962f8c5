"""Each part of the second-order step, beside a closed form or a finite difference."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import ndtri
from scipy.stats import ncx2
from sklearn.tree import DecisionTreeRegressor

from tlframe.arguments import make_spec
from tlframe.data.question import Subgroup
from tlframe.data.table import Feature
from tlframe.inference.estimate import Estimate
from tlframe.inference.intervals import Limit, Remainder
from tlframe.inference.splits import Linear, SplitEstimate, combine
from tlframe.law.estimands import find_estimand
from tlframe.law.influence import evaluate, evaluate_all
from tlframe.nuisance.crossfit import cross_fit
from tlframe.nuisance.directions import Terms, sieve_size
from tlframe.nuisance.initial import InitialLaws, with_own_x
from tlframe.nuisance.outcome_law import depends_on_shape
from tlframe.nuisance.sampler import ConditionalSampler
from tlframe.second_order import bias, null
from tlframe.second_order.expansion import Coordinates, Expansion
from tlframe.second_order.paths import Curvature
from tlframe.second_order.rare_events import rarity
from tlframe.second_order.step import SecondOrder, bounds, expanded
from tlframe.targeting import target

LOCO, COUNT, Z95 = find_estimand("loco"), 1000, ndtri(0.975)
ALL = np.arange(COUNT)


def variance(P):
    return P.mean((P.y - P.mean(P.y, given="xz")) ** 2, given="xz")


@find_estimand
def spread_importance(P):
    return P.mean((variance(P) - P.mean(variance(P), given="z")) ** 2)


def columns(seed=0):
    """x, z, and noise."""
    return np.random.default_rng(seed).normal(size=(3, COUNT))


def start(x, z, y, shaped=False, loss="auto", **options):
    options = {"learner": "linear", "density": "linear", "recalibrate": True} | options
    spec = make_spec(pd.DataFrame({"x": x, "z": z}), y, loss=loss, folds=5, **options)
    (crossfit,) = cross_fit(spec)
    sampler = ConditionalSampler(spec, crossfit, Feature("x", (0,)))
    return spec, InitialLaws(spec, crossfit, sampler, False).of(Subgroup(), shaped)


def targeted(estimand, law):
    found = target(estimand, law, evaluate_all(estimand, law))
    return found.law, *found.influences


def step(initial, estimand=LOCO):
    law, influences, _ = target(estimand, initial.law, evaluate_all(estimand, initial.law))
    (bounded,) = bounds(estimand, initial, law, influences)
    return *influences, expanded(bounded, estimand, initial, law)


@pytest.mark.parametrize("kind", ["number", "count", "two classes", "four classes", "spread"])
@pytest.mark.slow
def test_a_paths_derivatives_are_those_of_the_estimand(kind):
    x, z, noise = columns()
    y, loss = {
        "count": (np.floor(np.exp((x + z + noise) / 2)), "poisson"),
        "two classes": (x + z + noise > 0, "log"),
        "four classes": (np.digitize(x + z + noise, [-1, 0, 2]), "log"),
    }.get(kind, (x + z + np.exp(x / 3) * noise, "squared"))
    shaped = kind == "spread"
    estimand, law = spread_importance if shaped else LOCO, start(x, z, y, shaped, loss)[1].law
    curvature = Curvature(estimand, law, shaped)
    field = np.sin(law.atoms.x + np.arange(len(curvature.slopes))[:, None, None])
    size = 0.02 * curvature.path.unit
    up, down = (evaluate(estimand, curvature.path.moved(s * field)).value for s in (size, -size))
    assert curvature.slope(field) == pytest.approx((up - down) / (2 * size), rel=1e-3)
    second = (up + down - 2 * curvature.influence.value) / (2 * size**2)
    assert curvature.quadratic(field) == pytest.approx(second, rel=0.01)


def test_the_tilt_reads_its_statistic_from_the_estimand():
    x, z, noise = columns()
    law = start(x, z, z + noise, shaped=True)[1].law
    residuals = noise[law.units]

    @find_estimand
    def tail(P):
        chance = P.mean(P.y > 0, given="xz")
        return P.mean((chance - P.mean(chance, given="z")) ** 2)

    for estimand, statistic in (
        (spread_importance, residuals**2),
        (tail, np.sign(z[law.units] + residuals) - np.tanh(z[law.units])),
    ):
        read = Curvature(estimand, law, True).path.residuals[0]
        assert abs(np.corrcoef(read, statistic)[0, 1]) > 0.85  # either sign spans the same paths


def test_one_fitted_term_costs_the_variance_over_the_rows():
    x, z, noise = columns()
    _, initial = start(x, z, 0.2 * x + z + 3 * noise)
    assert [(len(pairs), len(learned)) for pairs, learned in initial.model(ALL).terms] == [(1, 0)]
    one = 9 * np.mean((x * noise) ** 2) / np.mean(x**2) / COUNT
    assert step(initial)[1].fitted == pytest.approx((-one, 2 * one**2, one), rel=0.12)


@pytest.mark.slow
def test_the_sieve_is_unbiased_for_an_effect_that_the_learner_cannot_see():
    found = []
    for seed in range(40):
        x, z, noise = columns(seed)
        effect = 0.2 * (x**2 - 1) / np.sqrt(2)
        influence, second = step(start(x, z, effect + z + noise, recalibrate=False)[1])
        found.append([influence.value + second.sieve.shift, *second.sieve[1:]])
    estimates, variances, scales = np.transpose(found)
    spread = np.sqrt(2 * sieve_size(COUNT) / COUNT**2 + 4 * 0.04 / COUNT)
    assert estimates.mean() == pytest.approx(0.04, abs=3 * spread / np.sqrt(40))
    assert estimates.std() == pytest.approx(spread, rel=0.35)
    assert variances.mean() == pytest.approx(2 * sieve_size(COUNT) / COUNT**2, rel=0.2)
    assert scales.mean() == pytest.approx(1 / COUNT, rel=0.2)


def test_the_law_holds_the_working_models_fit():
    x, z, noise = columns()
    atoms = start(x, z, x**2 + z + noise)[1].law.atoms  # which the linear learner cannot follow
    assert np.mean((atoms.observed_y - atoms.centre[-1]) ** 2) == pytest.approx(1, abs=0.12)


def test_the_sieve_grows_with_the_rows_and_more_slowly():
    assert [sieve_size(rows) for rows in (900, 10_000, 40_000)] == [30, 300, 600]


def test_locos_test_along_the_line_is_that_of_the_residuals_covariance():
    x, z, noise = columns()
    y = 0.1 * x + z + noise
    score = step(start(x, z, y)[1])[1].scores["line"]
    products = np.prod([v - np.polyval(np.polyfit(z, v, 1), z) for v in (x, y)], axis=0)
    by_hand = products.sum() / np.linalg.norm(products)
    assert (score.total / np.sqrt(score.covariance)).item() == pytest.approx(by_hand, abs=0.15)
    assert score.expected.item() == pytest.approx(score.covariance.item(), rel=0.2)


@pytest.mark.parametrize(("name", "local"), [("loco", True), ("cpi", True), ("loco_share", False)])
def test_a_sum_over_rows_is_tested_with_fewer_evaluations_and_the_same_scores(
    name, local, monkeypatch
):
    x, z, noise = columns()
    (_, initial), estimand = start(x, z, 0.3 * x * z + z + noise), find_estimand(name)
    assert Curvature(estimand, initial.law, False).is_local() == local
    quick = step(initial, estimand)[1].scores
    monkeypatch.setattr(Curvature, "is_local", lambda _: False)
    for block, slow in step(initial, estimand)[1].scores.items():
        for found, expected in zip(quick[block], slow, strict=True):
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4 * abs(expected).max())


def test_a_learned_term_has_twice_the_variance_of_a_fixed_one():
    x, z, noise = columns()
    _, initial = start(x, z, z + noise)
    model = initial.model(ALL)
    table, codes, mean = model.directions.function(0)
    model = model._replace(terms=[(model.terms[0][0], (table[codes] - mean)[None])])
    scores = step(initial._replace(model=lambda _: model))[1].scores
    assert scores["learned"].total == pytest.approx(scores["line"].total)
    assert scores["learned"].covariance == pytest.approx(2 * scores["line"].covariance)


def test_the_test_is_made_near_the_null():
    x, z, noise = columns()
    _, initial = start(x, z, x + z + noise > 2)
    tested = step(initial, find_estimand("cpi"))[1].scores["line"]
    # Away from the null, the influence function of a log loss has a long tail.
    assert abs(tested.total / np.sqrt(np.maximum(tested.covariance, tested.expected))) > 7


def test_the_way_to_the_null_is_not_taken_along_terms_that_hardly_move_the_estimand():
    """The line changes every row's slope alike, so only a vast move could make them equal."""

    @find_estimand
    def slope_variance(P):
        dx = P.x - P.mean(P.x, given="z")
        slope = P.mean(dx * P.y, given="z") / P.mean(dx**2, given="z")
        return P.mean((slope - P.mean(slope)) ** 2)

    x, z, noise = columns()
    _, initial = start(x, z, x + z + noise)
    atoms, model = initial.law.atoms, initial.model(ALL)
    uneven = atoms.centre + 0.05 * atoms.x[0] * (z[initial.law.rows] > 0)
    law = replace(initial.law, atoms=atoms._replace(centre=uneven))
    line = [Terms.of(model.directions, model.directions.blocks["line"], uneven[None][:0])]

    def moved(estimand):
        curvature = Curvature(estimand, law, False)
        end = null.towards_null(curvature, Coordinates(curvature, line, fitted=True))
        return (end.path.atoms.centre - uneven)[-1].std()

    assert moved(slope_variance) == 0 and moved(LOCO) == pytest.approx(0.9, abs=0.1)


def score(z, observed=1.0, expected=1.0, bias=0.0):
    return null.Score(*map(np.array, ([z], [[observed]], [[expected]], [bias])))


def test_the_blocks_share_the_level():
    flat, quiet = score(0, 0, 0), score(0)
    blocks = {"line": score(3), "simple": quiet, "rough": quiet, "learned": flat}
    assert null.statistic([[blocks]]) == pytest.approx(-ndtri(0.0027 / 0.76), abs=0.01)
    blocks |= {"line": flat, "simple": score(3)}  # a flat block gives up its share
    assert null.statistic([[blocks]]) == pytest.approx(-ndtri(0.0027 * 3), abs=0.01)
    assert null.statistic([[dict.fromkeys(blocks, flat)]]) is None


@pytest.mark.parametrize(
    "same", [score(6, observed=4), score(6, expected=4), score(4, bias=1), score(-3)]
)
def test_a_score_gets_its_larger_variance_and_loses_its_bias(same):
    assert null.statistic([[{"line": same}]]) == pytest.approx(
        null.statistic([[{"line": score(3)}]])
    )


def test_an_arm_with_no_events_gets_the_variance_that_the_law_expects():
    rng = np.random.default_rng(0)
    x = np.arange(COUNT) % 20 == 0
    y = (rng.random(COUNT) < 0.05) & ~x
    law, ate = start(x * 1, rng.normal(size=COUNT), y)[1].law, find_estimand("ate")
    found = rarity(law, targeted(ate, law)[1], pooled=True)
    assert found.variance == pytest.approx(y.mean() / x.sum(), rel=0.25)
    assert found.events == pytest.approx(y.mean() * x.sum(), rel=0.35)


def test_the_bounds_on_the_bias_are_those_of_loco_in_closed_form():
    x, z, noise = columns()
    _, initial = start(x, z, 2 * x + z + noise)
    law, influence = initial.law, evaluate(LOCO, initial.law)
    # 2⟨δ, Δ⟩, with ‖h‖ = 2 and ‖Y − f‖ = 1.
    assert bias.product_of_errors(law, influence, 0.1) == pytest.approx([-0.4, 0.4], rel=0.07)
    # ‖ĥ − h‖².
    missed = 0.5 * (law.atoms.x**2 - 1) / np.sqrt(2)
    model = initial.model(ALL)._replace(missed=missed)
    initial = initial._replace(model=lambda _: model)
    assert step(initial)[1].biases["missed"] == pytest.approx([0.25], rel=0.2)
    # ‖Δ‖², which is a share of Ψ, and is taken out.
    moved = with_own_x(law, 0.1)
    own = targeted(LOCO, moved)[1].value
    assert own / targeted(LOCO, law)[1].value == pytest.approx(0.9, abs=0.015)


@pytest.mark.parametrize(("name", "expected"), [("loco", -0.4), ("cpi", -0.8), ("slope", 0)])
def test_the_bound_on_the_densitys_error_is_its_share_of_what_carries_it(name, expected):
    """LOCO is 4 Var(X | Z), and a slope is a ratio from which that variance cancels."""
    x, z, noise = columns()
    _, initial = start(x / x.std(), z, 2 * x / x.std() + z + noise)
    initial = initial._replace(diagnosis=initial.diagnosis._replace(unseen=0.1))
    found = step(initial, find_estimand(name))[1].biases["density"]
    assert found == pytest.approx([expected], rel=0.1, abs=0.01)


def risk(P, given):
    return P.mean(P.loss(P.y, P.mean(P.y, given=given)))


@pytest.mark.parametrize(
    ("functional", "expected"),
    [
        (lambda P: risk(P, "xz"), -1),
        (lambda P: risk(P, "z"), -1),
        (lambda P: risk(P, "z") - risk(P, "xz"), 0),
        (lambda P: risk(P, "z") / risk(P, "xz"), 4),  # (5 − δ²) / (1 − δ²)
        (lambda P: P.mean(P.mean(P.y, given="z") ** 2), 1),
        (lambda P: P.mean(P.x * P.y), 0),
    ],
    ids=["reference", "reduced", "loco", "ratio", "of z", "linear"],
)
def test_the_bound_on_the_learners_error_is_the_derivative_by_its_square(functional, expected):
    x, z, noise = columns()
    estimand = find_estimand(functional)
    law, influence = targeted(estimand, start(x, z, 2 * x + z + noise / noise.std())[1].law)
    found = bias.learner_error(Curvature(estimand, law, False, influence))
    assert found == pytest.approx(1.5 * expected, rel=0.15, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_on_the_learners_error_is_not_thrown_by_a_jump_in_y(seed):
    """x moves nothing, so this is 0 whatever the error in Z."""

    @find_estimand
    def tail(P):
        chance = P.mean(P.y > 1, given="xz")
        return P.mean((chance - P.mean(chance, given="z")) ** 2)

    x, z, noise = columns(seed)
    law = start(x, z, z + noise, shaped=True)[1].law
    assert abs(bias.learner_error(Curvature(tail, law, False))) < 0.015


def test_one_large_count_does_not_throw_the_bound_on_the_learners_error():
    x, z, _ = columns()
    y = np.random.default_rng(0).poisson(np.exp((x + z) / 2)) + 2000.0 * (ALL == 3)
    law, estimand = start(x, z, y, loss="poisson")[1].law, find_estimand("reference_loss")
    curvature = Curvature(estimand, law, False)
    loss = curvature.influence.value + law.atoms.w @ curvature.influence.observed
    assert -20 * loss < bias.learner_error(curvature) < 0


@pytest.mark.parametrize("classes", [2, 3])
def test_the_learners_error_costs_a_log_loss_half_its_share_for_each_free_chance(classes):
    """That is the divergence of a small error, δ² / 2 Var Y."""
    x, z, _ = columns()
    y = np.random.default_rng(1).integers(classes, size=COUNT)
    law = start(x, z, y, loss="log")[1].law
    found = bias.learner_error(Curvature(find_estimand("reference_loss"), law, False))
    assert found == pytest.approx(-1.5 * (classes - 1) / 2, rel=0.15)


def test_the_bound_on_the_missed_effect_is_about_the_learners_noise():
    x, z, noise = columns()
    effect, tree = 2 * np.sin(12 * x), DecisionTreeRegressor(min_samples_leaf=3, random_state=0)
    _, initial = start(x, 0 * z, effect + noise, learner=tree)
    error = np.mean((initial.law.atoms.centre[-1] - effect[initial.law.units]) ** 2)
    assert error / 2 < step(initial)[1].biases["missed"][0] < 4 * error


def test_the_product_of_errors_counts_only_where_both_fits_are_rough():
    x, z, noise = columns()
    tree, curved = DecisionTreeRegressor(random_state=0), x + 2 * np.sin(6 * z)
    both, *one = (
        start(feature, z, x + z + noise, learner=learner, density="auto")[1].diagnosis.product
        for feature, learner in ((curved, tree), (curved, "linear"), (x + z, tree))
    )
    # Half of a tree's held-out error is its own, and this density needs 10 to 150 parameters.
    assert 0.01 < (both / 0.25) ** 2 / 0.5 < 0.15 and max(one) < both / 4


def test_the_error_of_many_levels_can_be_shared_but_is_all_seen():
    x, z, noise = columns()
    effect = z[ALL % 150]
    found = start(x + effect, (ALL % 150).astype(str), x + effect + noise)[1].diagnosis
    # Each fit has about 150 parameters for 800 rows.
    assert found.product == pytest.approx(0.25 * 0.14, rel=0.3) and found.unseen < 0.02


@pytest.mark.parametrize(
    ("terms", "squares"), [(1, 9.0), (1, 25.0), (30, 30.0), (30, 70.0), (300, 330.0)]
)
def test_the_upper_limit_is_that_of_a_noncentral_chi_squared(terms, squares):
    """All terms are fitted, and Ψ is the sum of their squares in units of their variance."""
    expansion, errors = Expansion(-terms, 2 * terms, 1), np.array([2 * np.sqrt(squares)])
    split = SplitEstimate(0, Linear(squares, errors), SecondOrder(expansion, expansion))
    row = combine(Estimate("x", "e", "tmle", importance=True), [split])
    exact = brentq(lambda size: ncx2.cdf(squares, terms, size) - 0.025, 0, 1000)
    assert row.value == squares - terms
    assert max(limit.at(Z95) for limit in row.limits) == pytest.approx(exact, rel=0.04)


def test_what_the_sieve_clearly_adds_is_allowed_for_twice():
    def upper(gain):
        step = SecondOrder(sieve=Expansion(gain, 1.0, 1e-9))
        split = SplitEstimate(0, Linear(100, np.zeros(1)), step)
        return combine(Estimate("x", "e", "tmle"), [split]).interval(Z95)[1] - 100 - Z95

    assert [upper(1), upper(12)] == pytest.approx([1, 12 + 10], abs=1e-3)


@pytest.mark.parametrize("value", [-9, -4, 0.5, 3, 6])
@pytest.mark.parametrize("scale", [-0.3, 0, 0.3])
def test_the_p_value_is_the_level_at_which_the_interval_reaches_zero(value, scale):
    limits = (Limit(value + scale, 1.5, scale),)
    row = Estimate("x", "e", "tmle", value, 1, limits=limits, remainder=Remainder(0.2, 0.4))
    row = replace(row, freedom=12)
    assert min(np.abs(row.interval(-ndtri(row.p_value / 2)))) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("estimand", "loss", "depends"),
    [
        *[(name, "squared", False) for name in ("cpi", "loco_share", "r2", "slope")],
        ("loco", "absolute", True),
        (spread_importance, "squared", True),
    ],
)
@pytest.mark.slow
def test_the_spread_is_fitted_only_where_it_matters(estimand, loss, depends):
    x, z, noise = columns()
    spec, initial = start(x, z, z + noise, loss=loss)
    assert depends_on_shape(spec, find_estimand(estimand), initial.law) == depends


def test_the_spread_is_fitted_for_a_level_that_a_few_rows_would_lack():
    @find_estimand
    def of_treated(P):
        return P.mean(P.at(variance(P), x=1))

    _, z, noise = columns()
    spec, initial = start((ALL < 3) * 1, z, z + noise)
    untreated = initial.law.take(np.flatnonzero(initial.law.rows >= 3))
    assert depends_on_shape(spec, of_treated, untreated)
