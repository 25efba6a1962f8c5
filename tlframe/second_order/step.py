"""The second-order step, from a targeted law to all that its interval and its test need."""

from collections.abc import Iterator, Mapping
from math import ceil
from typing import NamedTuple

import numpy as np

from ..law.atoms import AtomicLaw
from ..law.estimands import Estimand
from ..law.influence import Influences
from ..learners.rows import MOST_ROWS, cluster_sums, subsample
from ..nuisance.directions import Terms
from ..nuisance.initial import InitialLaw
from ..nuisance.working_model import WorkingModel
from . import bias, null
from .expansion import Coordinates, Expansion, expand
from .paths import Curvature, simplified
from .rare_events import Rarity, rarity


class SecondOrder(NamedTuple):
    fitted: Expansion = Expansion()  # within the working model, for the estimate
    sieve: Expansion = Expansion()  # within a class that grows with the rows, for the far limit
    biases: Mapping[str, list[float]] = {}  # by source: the ends of what it may add to the estimand
    rarity: Rarity = Rarity()
    scores: null.Scores | None = None  # for an estimand that is never negative
    rests_on_z: bool = False  # whether the test was left out, as Ψ bends with Z and hardly with X


def bounds(
    estimand: Estimand, initial: InitialLaw, law: AtomicLaw, influences: Influences
) -> Iterator[SecondOrder]:
    """For each value, what needs no curvature in Y at the targeted `law`."""
    gains = bias.density_errors(estimand, law, influences, initial.diagnosis.unseen)
    for influence, gain in zip(influences, gains, strict=True):
        product = bias.product_of_errors(initial.law, influence, initial.diagnosis.product)
        rare = rarity(initial.law, influence, pooled=not estimand.importance)
        yield SecondOrder(biases={"product": product, "density": [gain]}, rarity=rare)


def expanded(
    step: SecondOrder, estimand: Estimand, initial: InitialLaw, law: AtomicLaw
) -> SecondOrder:
    """The `bounds`, with all that the curvature of Ψ at the targeted `law` adds to them.

    A long table is taken in random parts, which bounds the memory. Scores add over the parts. The
    Hessian is a mean over the rows, so one part stands for all.
    """
    count, share = len(law.units), initial.diagnosis.learner_error
    if not initial.model:
        in_z = bias.learner_error(Curvature(estimand, law, False))
        return step._replace(biases={**step.biases, "learner": [share * in_z]})
    # Dealt out by weight, so that the parts weigh alike.
    dealt = np.lexsort([np.random.default_rng(0).random(count), law.atoms.w])
    number, scores, tests = ceil(count / MOST_ROWS), [], []
    parts = [np.sort(dealt[k::number]) for k in range(number)]

    def at(rows: np.ndarray) -> tuple[Curvature, WorkingModel]:
        assert initial.model
        part = law.take(rows) if len(rows) < count else law
        part = part if initial.shaped else simplified(part)
        return Curvature(estimand, part, initial.shaped), initial.model(rows)

    for curvature, model in map(at, parts):
        terms = [Terms.of(model.directions, *each) for each in model.terms]
        coordinates = Coordinates(curvature, terms, fitted=True)
        scores.append(coordinates.scores / number)
        if estimand.importance:
            tests.append(null.derivatives(null.towards_null(curvature, coordinates), model))
    clusters = None if law.clusters is None else law.clusters[np.concatenate(parts)]
    fitted = expand(coordinates.times_hessian, cluster_sums(np.vstack(scores), clusters), True)
    tested = null.scores(tests, clusters, initial.diagnosis.product) if tests else None
    del scores, tests, coordinates, terms  # to make room for the sieve

    if number > 1:
        curvature, model = at(subsample(count, MOST_ROWS))
    of_mean = Curvature(estimand, curvature.path.law, False, curvature.influence)
    in_z, sieve = bias.learner_error(of_mean), _sieve(curvature, model)
    biases = {**step.biases, "learner": [share * in_z], "missed": [of_mean.quadratic(model.missed)]}
    step = step._replace(fitted=fitted, sieve=sieve, biases=biases)
    if tested and bias.rests_on_z(of_mean, in_z, law):
        return step._replace(rests_on_z=True)
    return step._replace(scores=tested)


def _sieve(curvature: Curvature, model: WorkingModel) -> Expansion:
    law, directions = curvature.path.law, model.directions
    terms = [Terms.of(directions, directions.sieve, _sharpened(law, own)) for _, own in model.terms]
    directions.forget()
    sieve = Coordinates(curvature, terms, fitted=False)
    return expand(sieve.times_hessian, cluster_sums(sieve.scores, law.clusters))


def _sharpened(law: AtomicLaw, learned: np.ndarray) -> np.ndarray:
    """The learned terms, and a function of each that undoes a learner's blurring of steps."""
    sharp = np.tanh(2 * learned)
    return np.concatenate([learned, sharp - (sharp * law.atoms.g).sum(1, keepdims=True)])
