"""`fit` on the paper's design (b), against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from sklearn.linear_model import LinearRegression, Ridge

import tlframe
from tlframe.simulation import paper_design

pytestmark = pytest.mark.slow

FOUR = ["cpi", "loco", "permutation", "reference_loss"]
QUICK = {"features": ["x1"], "learner": "linear", "density": "linear"}
SHRUNK = {"learner": Ridge(30), "recalibrate": False}  # which leaves targeting some work


def design_b(n, rho=0.3):
    return paper_design("b", rho).draw(0, n)[:2]


@pytest.mark.parametrize("density", ["auto", "kernel"])
def test_a_flexible_density_recovers_the_four_estimands(density):
    result = tlframe.fit(*design_b(4000), FOUR, features=["x1"], learner="linear", density=density)
    frame = result.to_frame()
    np.testing.assert_allclose(frame.estimate, [16.38, 8.19, 18, 1], rtol=0.08)
    assert frame.converged.all()
    assert list(frame.feature) == ["x1", "x1", "x1", "(all)"]
    assert "learner's own error" in frame.note[3]


def test_a_users_slope_needs_no_derivation():
    @tlframe.estimand("my_slope")
    def slope(P):
        dx = P.x - P.mean(P.x, given="z")
        return P.mean(dx * P.y) / P.mean(dx**2)

    row = tlframe.fit(*design_b(4000), "my_slope", **QUICK).to_frame().iloc[0]
    assert row.estimate == pytest.approx(3, abs=0.06)
    assert row.std_error == pytest.approx(1 / np.sqrt(4000 * 0.91), rel=0.1)


def test_absolute_loss_against_its_closed_form():
    # Y − f(X′, Z) is normal with variance 1 + CPI, and E|N(0, v)| = √(2v/π).
    row = tlframe.fit(*design_b(1500), loss="absolute", **QUICK).to_frame().iloc[0]
    truth = np.sqrt(2 / np.pi) * (np.sqrt(17.38) - 1)
    assert abs(row.estimate - truth) < 3 * row.std_error < 0.35


def test_poisson_loss_against_its_closed_form():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 2))
    y = rng.poisson(np.exp(0.5 * X[:, 0] + 0.3 * X[:, 1]))
    row = tlframe.fit(X, y, loss="poisson", features=[0]).to_frame().iloc[0]
    assert abs(row.estimate - 2 * 0.25 * np.exp(0.17)) < 3 * row.std_error < 0.2


def test_a_users_loss_equals_the_built_in_one():
    own, built_in = (
        tlframe.fit(*design_b(600), loss=loss, method="onestep", **QUICK).to_frame().estimate[0]
        for loss in (lambda y, f: (y - f) ** 2, "squared")
    )
    assert own == pytest.approx(built_in, rel=1e-6)


def test_the_treatment_effect_allows_for_confounding():
    rng = np.random.default_rng(0)
    z = rng.normal(size=3000)
    treated = rng.random(3000) < norm.cdf(0.8 * z)
    X = pd.DataFrame({"treated": treated, "z": z})
    y = treated * (1 + z) + 2 * z + rng.normal(size=3000)
    with pytest.warns(tlframe.TlframeWarning, match="needs a discrete feature"):
        frame = tlframe.fit(X, y, "ate").to_frame()
    assert abs(frame.estimate[0] - 1) < 3 * frame.std_error[0] < 0.25
    assert np.isnan(frame.estimate[1])


def test_the_trace_ends_at_the_reported_law():
    methods = ["tmle", "plugin", "onestep"]
    result = tlframe.fit(*design_b(1000), method=methods, **QUICK | SHRUNK)
    (tmle, plugin, onestep), trace = result.to_frame().estimate, result.trace
    first, last = trace.iloc[0], trace.iloc[-1]
    assert abs(first.mean_influence) > first.tolerance, "this data set should need targeting"
    assert abs(last.mean_influence) <= last.tolerance
    # What is taken off is twice the variance of Y over the rows, for one term.
    assert first.estimate == plugin and last.estimate - tmle == pytest.approx(2 / 1000, rel=0.3)
    assert onestep == pytest.approx(plugin + first.mean_influence)
    assert abs(tmle - onestep) < 0.2 * abs(plugin - onestep)


def test_targeting_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr("tlframe.targeting.MAX_ROUNDS", 0)
    with pytest.warns(tlframe.TlframeWarning, match="did not converge"):
        assert not tlframe.fit(*design_b(1000), **QUICK | SHRUNK).to_frame().converged[0]


def test_the_learner_is_fitted_once_for_each_fold():
    sizes = []

    class Counting(LinearRegression):
        def fit(self, X, y):
            sizes.append(len(X))
            return super().fit(X, y)

    methods = ["tmle", "onestep", "plugin", "empirical"]
    tlframe.fit(*design_b(300), FOUR, features=[0, 1], learner=Counting(), method=methods, folds=3)
    assert sizes == [200] * 3
    sizes.clear()
    tlframe.fit(*design_b(300), features=["x1"], learner=Counting(), split="three-way", repeats=2)
    assert sizes == [100] * 6


@pytest.mark.parametrize("options", [{"split": "three-way"}, {"repeats": 3}])
def test_other_splits_keep_the_efficient_standard_error(options):
    row = tlframe.fit(*design_b(3000), **QUICK, **options).to_frame().iloc[0]
    efficient = 2 * np.sqrt((2 * 8.19**2 + 4 * 8.19) / 3000)
    assert row.std_error == pytest.approx(efficient, rel=0.1)
    assert abs(row.estimate - 16.38) < 3 * efficient


def test_a_row_does_not_depend_on_what_else_was_asked():
    X, y = design_b(400)
    alone = tlframe.fit(X, y, "permutation", features=["x3"]).to_frame()
    among = tlframe.fit(X, y, FOUR, features=["x1", "x3"], method=["onestep", "tmle"]).to_frame()
    same = among.query("feature == 'x3' and estimand == 'permutation' and method == 'tmle'")
    columns = ["estimate", "std_error", "ci_low", "ci_high", "p_value"]
    np.testing.assert_array_equal(alone[columns], same[columns])


@pytest.mark.parametrize(
    ("argument", "known"),
    [
        ("estimand", "loco"),
        ("density", "kernel"),
        ("learner", "xgboost"),
        ("loss", "brier"),
        ("method", "onestep"),
        ("split", "three-way"),
    ],
)
def test_an_unknown_name_lists_the_known_ones(argument, known):
    with pytest.raises(tlframe.TlframeError, match=f"Unknown {argument} 'nope'.*{known}"):
        tlframe.fit(*design_b(100), **{argument: "nope"})


@pytest.mark.parametrize(
    ("functional", "message"),
    [
        (lambda P: P.mean(P.y, given="z"), "not scalar"),
        (lambda P: jnp.stack([P.mean(P.y), P.mean(P.x)]), "not scalar"),
        (lambda P: None, "not scalar"),
        (lambda P: jnp.log(-P.mean(P.x**2)), "not finite"),
        (lambda P: P.mean(P.y - jnp.mean(P.y)), "across rows"),
        (lambda P: P.mean(P.redraw(P.y)), "function of X and Z"),
        (lambda P: P.mean(P.mean(P.x, given="y")), "given="),
        (lambda P: P.mean(np.square(np.asarray(P.y))), "jax.numpy"),
    ],
)
def test_what_is_no_functional_is_refused(functional, message):
    with pytest.raises(tlframe.TlframeError, match=message):
        tlframe.fit(*design_b(100), functional, **QUICK)


def test_compilations_do_not_grow_with_features_or_folds():
    events = []

    def listen(name, seconds, **_):
        events.append(name)

    def compilations(power, **options):
        def fresh(P):
            return P.mean((P.mean(P.y, given="xz") - P.mean(P.y, given="z")) ** 2) ** power

        events.clear()
        tlframe.fit(*design_b(300), fresh, learner="linear", **options)
        # Each program is lowered, whether it is then compiled or found on disk.
        return sum(name.endswith("jaxpr_to_mlir_module_duration") for name in events)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        compilations(2, features=["x1"])  # those that all estimands share
        assert 0 < compilations(3, features=["x1"], folds=2) == compilations(4, folds=7) <= 3
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_bike_sharing(public_data):
    table = pd.read_csv(public_data / "hour.csv")
    X = table.drop(columns=["instant", "dteday", "casual", "registered", "cnt"])
    features = {name: [name] for name in ("hr", "workingday", "holiday")}
    features |= {"day": ["weekday", "workingday", "holiday"]}
    rows = tlframe.fit(X[::11], table.cnt[::11], features=features).to_frame().set_index("feature")
    assert rows.estimate.idxmax() == "hr"
    for name in ("workingday", "holiday"):
        assert rows.ci_high[name] < 0.002 * rows.estimate["hr"]
        assert "determined by other columns" in rows.note[name]
    assert "('holiday', 'weekday')" in rows.note["workingday"]
    assert rows.ci_low["day"] > 0.1 * rows.estimate["hr"]
