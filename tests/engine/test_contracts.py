"""One suite over everything that comes registered."""

import numpy as np
import pytest
import tlframe_densities
import tlframe_estimands

import tlframe
from tlframe.data import folds

ESTIMANDS = tlframe_estimands.__all__
DENSITIES = ["auto", "forest", "forest-residuals", "kernel", "kernel-residuals", "linear"]


def test_the_lists_are_of_registered_names():
    names = tlframe.registered()
    assert set(ESTIMANDS) <= set(names["estimand"])
    assert set(DENSITIES) <= set(names["density"])
    assert {name.lower() for name in tlframe_densities.__all__} <= set(DENSITIES)


@pytest.mark.parametrize("density", DENSITIES)
@pytest.mark.parametrize("estimand", ESTIMANDS)
def test_estimand_with_density(estimand, density):
    small = {"forest": False, "forest-residuals": True}
    if density in small:
        density = tlframe_densities.Forest(residuals=small[density], n_trees=20)
    tlframe.check_estimand(
        estimand, density=density, loss="log" if estimand == "auc" else "squared"
    )


@pytest.mark.parametrize("loss", ["log", "poisson", "absolute"])
def test_other_losses(loss):
    tlframe.check_estimand("cpi", loss=loss)


@pytest.mark.parametrize("density", DENSITIES)
def test_density(density):
    tlframe.check_density(density)


def test_the_contract_catches_a_learner_that_sees_its_held_out_rows(monkeypatch):
    def leaking(split, outcome):
        everyone = np.arange(len(outcome.values))
        return split._replace(folds=tuple(fold._replace(train=everyone) for fold in split.folds))

    monkeypatch.setattr(folds, "_weighed", leaking)
    with pytest.raises(AssertionError, match="outcome reaches its own"):
        tlframe.check_estimand("cpi")


def test_the_contract_catches_a_law_that_was_not_targeted(monkeypatch):
    monkeypatch.setattr("tlframe.targeting._moved", lambda law, *_: (law.atoms, 0.0, 0.0))
    with pytest.raises(AssertionError, match="left a mean influence"):
        tlframe.check_estimand("cpi")


@pytest.mark.parametrize(
    ("weights", "message"), [([0.5, 0.6], "sum to 1"), ([0.5, 0.5], "does not follow")]
)
def test_the_contract_catches_a_bad_density(weights, message):
    class Fixed(tlframe.Conditional):
        def atoms(self, z, size):
            return np.array([0.0, 1.0]), np.array(weights)

    with pytest.raises(AssertionError, match=message):
        tlframe.check_density(lambda sample: Fixed())
