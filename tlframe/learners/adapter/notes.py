"""What the reader of a result should know about the user's model."""

from typing import Any

from ...data.outcome import Outcome
from .copying import fresh_copy
from .inspection import is_frozen, learner_name, parts, settings

_REBALANCING = ("class_weight", "class_weights", "auto_class_weights")


def doubts(learner: Any, outcome: Outcome) -> list[str]:
    """Warnings about how a user's model was fitted."""
    if not outcome.weighted or is_frozen(learner):
        return []
    from .routing import unweighted_models  # late, as it imports much of scikit-learn

    copy = fresh_copy(learner, seed=0, single_thread=False, classifying=bool(outcome.classes))
    return [
        f"The learner {name} takes no sample_weight, so it was fitted without weights. They still "
        "enter the estimates and their errors."
        for name in dict.fromkeys(map(learner_name, unweighted_models(copy)))
    ]


def remarks(learner: Any) -> list[str]:
    """What a reader should know about a user's model, short of a warning."""
    found = []
    if any(map(is_frozen, parts(learner))):
        found.append(
            "The model was fitted beforehand, so the intervals hold only if it has not seen "
            "these rows."
        )
    if any(map(_rebalances, parts(learner))):
        found.append(
            "The learner reweights the classes, so its probabilities are not calibrated and its "
            "held-out loss understates it. Importance needs no class weights."
        )
    return found


def _rebalances(part: Any) -> bool:
    given = {} if isinstance(part, dict) else settings(part)
    weighs = any(isinstance(given.get(name), str | dict | list) for name in _REBALANCING)
    return weighs or bool(given.get("is_unbalance")) or (given.get("scale_pos_weight") or 1) != 1
