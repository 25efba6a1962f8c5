"""One suite over everything that comes registered."""

from functools import partial

import numpy as np
import pytest
import tlframe_densities
import tlframe_estimands

import tlframe
from tlframe.arguments import make_spec
from tlframe.data.question import Subgroup
from tlframe.data.table import Feature
from tlframe.nuisance.crossfit import cross_fit
from tlframe.nuisance.initial import InitialLaws
from tlframe.nuisance.sampler import ConditionalSampler

pytestmark = pytest.mark.slow

ESTIMANDS = tlframe_estimands.__all__
DENSITIES = ["auto", "forest", "forest-residuals", "kernel", "kernel-residuals", "linear"]


def test_the_lists_are_of_registered_names():
    names = tlframe.registered()
    assert set(ESTIMANDS) <= set(names["estimand"])
    assert set(DENSITIES) <= set(names["density"])
    assert {name.lower() for name in tlframe_densities.__all__} <= set(DENSITIES)


@pytest.fixture
def linear_learner(monkeypatch):
    """The laws of the contract are linear, and the default learner would take most of the time."""
    monkeypatch.setattr("tlframe.checks.prepare", partial(tlframe.prepare, learner="linear"))


@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_estimand(estimand, request):
    if estimand not in ("auc", "effect_variance"):
        request.getfixturevalue("linear_learner")
    tlframe.check_estimand(estimand, loss="log" if estimand == "auc" else "squared")


@pytest.mark.parametrize("density", DENSITIES[1:])
def test_estimand_with_density(density, linear_learner):
    small = {"forest": False, "forest-residuals": True}
    if density in small:
        density = tlframe_densities.Forest(residuals=small[density], n_trees=20)
    tlframe.check_estimand("loco", density=density)


@pytest.mark.parametrize("loss", ["log", "poisson"])
def test_other_losses(loss, linear_learner):
    tlframe.check_estimand("cpi", loss=loss)


@pytest.mark.parametrize("density", DENSITIES)
def test_density(density):
    tlframe.check_density(density)


def test_a_rows_outcome_does_not_reach_its_own_fits():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 2)), rng.normal(size=200)

    def atoms(y):
        spec = make_spec(X, y, learner="linear", density="linear", loss="auto", folds=2)
        (crossfit,) = cross_fit(spec)
        sampler = ConditionalSampler(spec, crossfit, Feature("x", (0,)))
        return InitialLaws(spec, crossfit, sampler, False).of(Subgroup(), False).law

    before = atoms(y)
    after = atoms(y + 10 * (np.arange(200) == before.units[0]))
    for name in ("x", "g", "q", "centre", "spread", "noise"):
        assert (getattr(before.atoms, name)[..., 0] == getattr(after.atoms, name)[..., 0]).all()
    assert not np.allclose(before.atoms.centre, after.atoms.centre)


def test_the_contract_catches_a_law_with_one_spread_for_all_rows(monkeypatch, linear_learner):
    def squared_variance(P):
        return P.mean(P.mean((P.y - P.mean(P.y, given="xz")) ** 2, given="xz") ** 2)

    tlframe.check_estimand(squared_variance)
    monkeypatch.setattr("tlframe.inference.features.depends_on_shape", lambda *_: False)
    with pytest.raises(AssertionError, match="an uneven spread"):
        tlframe.check_estimand(squared_variance)


def test_the_contract_catches_a_law_that_was_not_targeted(monkeypatch):
    monkeypatch.setattr("tlframe.targeting._moved", lambda law, *_: (law.atoms, 0.0, 0.0))
    with pytest.raises(AssertionError, match="did not converge"):
        tlframe.check_estimand("r2")


@pytest.mark.parametrize(
    ("weights", "message"), [([0.5, 0.6], "sum to 1"), ([0.5, 0.5], "does not follow")]
)
def test_the_contract_catches_a_bad_density(weights, message):
    class Fixed(tlframe.Conditional):
        def atoms(self, z, size):
            return np.array([0.0, 1.0]), np.array(weights)

    with pytest.raises(AssertionError, match=message):
        tlframe.check_density(lambda sample: Fixed())
