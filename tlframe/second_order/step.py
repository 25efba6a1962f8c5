"""The second-order step, from a targeted law to all that its interval and its test need."""

from collections.abc import Iterator, Mapping
from itertools import groupby
from math import ceil
from typing import NamedTuple

import numpy as np

from ..law.atoms import AtomicLaw
from ..law.estimands import Estimand
from ..law.influence import Influence, evaluate
from ..learners.rows import cluster_sums, subsample
from ..nuisance.bases import SIEVE_ROWS
from ..nuisance.directions import Terms
from ..nuisance.initial import InitialLaw
from ..nuisance.working_model import WorkingModel
from . import bias, null
from .expansion import Coordinates, Expansion, expand
from .paths import Curvature, simplified
from .rare_events import Rarity, rarity

_TESTED_OUTPUTS = 3  # of many classes, the commonest: more would only add degrees of freedom


class SecondOrder(NamedTuple):
    fitted: Expansion = Expansion()  # within the working model, for the estimate
    sieve: Expansion = Expansion()  # within a class that grows with the rows, for the far limit
    biases: Mapping[str, list[float]] = {}  # by source: the ends of what it may add to the estimand
    rarity: Rarity = Rarity()
    scores: null.Scores | None = None  # for an estimand that is never negative
    rests_on_z: bool = False


def bounds(
    estimand: Estimand, initial: InitialLaw, law: AtomicLaw, influence: Influence
) -> SecondOrder:
    """What needs no working model. `law` is the targeted one, and `influence` belongs to it."""
    found = initial.diagnosis
    share = 0.0 if initial.model else found.learner_error
    biases = {
        "learner": bias.learner_error(estimand, law, influence, share),
        "product": bias.product_of_errors(law, influence, found.product),
    }
    rare = rarity(initial.law, influence, pooled=not estimand.importance)
    return SecondOrder(biases=biases, rarity=rare)


def expanded(
    step: SecondOrder, estimand: Estimand, initial: InitialLaw, law: AtomicLaw
) -> SecondOrder:
    """The `bounds`, with what the working model and the sieve add to them.

    A long table is taken in random parts, which bounds the memory. Scores add over the parts. The
    Hessian is a mean over the rows, so one part stands for all.
    """
    if bias.rests_on_z(estimand, law):
        step = bounds(estimand, initial._replace(model=None), law, evaluate(estimand, law))
        return step._replace(rests_on_z=True)
    count, shaped, scores, tests = len(law.units), initial.shaped, [], []
    # Dealt out by weight, so that the parts weigh alike.
    dealt = np.lexsort([np.random.default_rng(0).random(count), law.atoms.w])
    number = ceil(count / SIEVE_ROWS)
    parts = [np.sort(dealt[k::number]) for k in range(number)]

    def at(rows: np.ndarray) -> tuple[Curvature, WorkingModel]:
        assert initial.model
        part = law.take(rows) if len(rows) < count else law
        part = part if shaped else simplified(part)
        return Curvature(estimand, part, shaped), initial.model(rows)

    for curvature, model in map(at, parts):
        terms = [Terms.of(model.directions, *each) for each in model.terms]
        fitted = Coordinates(curvature, terms, fitted=True)
        scores.append(fitted.scores / number)
        if estimand.importance:
            tests.append(null.derivatives(null.towards_null(curvature, fitted), _tested(model)))
    clusters = None if law.clusters is None else law.clusters[np.concatenate(parts)]
    step = step._replace(
        fitted=expand(fitted.times_hessian, cluster_sums(np.vstack(scores), clusters), fitted=True),
        scores=null.scores(tests, clusters, initial.diagnosis.product) if tests else None,
    )
    del scores, tests, fitted, terms  # to make room for the sieve
    if number > 1:
        curvature, model = at(subsample(count, SIEVE_ROWS))
    of_mean = Curvature(estimand, curvature.path.law, False, curvature.influence)
    biases = {**step.biases, "missed": [of_mean.quadratic(model.missed)]}
    return step._replace(biases=biases, sieve=_sieve(curvature, model))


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


def _tested(model: WorkingModel) -> Iterator[null.Products]:
    """The terms of all the blocks, one function of X at a time."""
    directions, learned = model.directions, [each for _, each in model.terms]
    terms = [(j, name, m) for name, pairs in directions.blocks.items() for j, m in pairs.tolist()]
    for j, own in groupby(sorted(terms), lambda term: term[0]):
        values = directions.function(j).values()
        factors = [(name, directions.modifier(m)) for _, name, m in own]
        for output in np.eye(len(learned))[:_TESTED_OUTPUTS]:
            yield output[:, None, None] * values, factors
    for k in range(model.parts):
        yield np.array([each[k : k + 1].sum(0) for each in learned]), [("learned", np.ones(1))]
