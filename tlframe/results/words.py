"""What a result means, in sentences."""

from math import isfinite
from typing import Any

from ..errors import listing
from .text import percent

# For the estimands that come with tlframe: the name in full, and what the top row says.
_MEANINGS = {
    "cpi": (
        "conditional permutation importance",
        "redrawing {feature} at random, in keeping with {others}, raises the prediction error by",
    ),
    "loco": (
        "leave-one-covariate-out importance",
        "predicting from {others} without {feature} raises the error by",
    ),
    "permutation": (
        "permutation importance",
        "shuffling {feature} among the rows raises the prediction error by",
    ),
    "shapley": (
        "Shapley values of the explained loss",
        "of the prediction error that the features remove together, {feature} gets the credit for",
    ),
    "auc": (
        "the fall in the best AUC without each feature",
        "predicting from {others} without {feature} lowers the AUC by",
    ),
}
IN_LOSS_UNITS = ("cpi", "loco", "permutation", "shapley")
_METHODS = {
    "tmle": "targeted maximum likelihood estimation (Wang, Zhou and Hooker, 2025)",
    "onestep": "the one-step estimator",
    "plugin": "the plug-in estimator",
    "empirical": "the mean held-out loss difference",
    "bootstrap": "the bootstrap",
    "refit": "refitting the learner without the features",
}


def baseline(settings: dict[str, Any], estimand: str) -> float | None:
    """The loss with no features, if the estimand can be given as a share of it."""
    loss = settings.get("baseline_loss")
    return loss if estimand in IN_LOSS_UNITS and loss and isfinite(loss) else None


def share(value: float, whole: float) -> str:
    return f"{value / whole:z.1%}" if isfinite(value) else ""


def key(estimands: list[str], settings: dict[str, Any]) -> list[str]:
    """What the numbers in the tables of those estimands are."""
    described = settings.get("estimands") or {}
    lines = [f"{n}: {described[n]}" for n in estimands if described.get(n) and n not in _MEANINGS]
    if not any(baseline(settings, name) for name in estimands):
        return lines
    if settings.get("loss") != "squared":
        return [*lines, "Share is the estimate over the loss with no features."]
    lines.append("Error is mean squared error. Share is the estimate over that with no features.")
    if "cpi" in estimands:
        lines.append("A cpi share is twice the fall in R² without the feature.")
    return lines


def top_row(row: Any, estimate: str, interval: str, level: float, settings: dict[str, Any]) -> str:
    """What a row of the table says. The numbers are given as the table shows them."""
    given = settings.get("given")
    others = "the other columns" if given is None else listing(given) or "no other column"
    plain = _MEANINGS.get(row.estimand, ("", "the {estimand} of {feature} is"))[1]
    text = plain.format(feature=repr(row.feature), others=others, estimand=row.estimand)
    where = f"in subgroup {row.subgroup!r}, " if hasattr(row, "subgroup") else ""
    text = f"Top row: {where}{text} {estimate}"
    if whole := baseline(settings, row.estimand):
        low, high = (share(end, whole) for end in (row.ci_low, row.ci_high))
        text += f", which is {share(row.estimate, whole)} of the error with no features"
        interval = f"{low} to {high}"
    text += f" ({percent(level)} interval: {' '.join(interval.split())})"
    return text + (", but the data do not rule out 0." if row.ci_low <= 0 <= row.ci_high else ".")


def candidates(settings: dict[str, Any]) -> str:
    """The Super Learner's weights, the largest first."""
    weights = sorted((settings.get("candidates") or {}).items(), key=lambda each: -each[1])
    return ", ".join(f"{weight:.0%} {name}" for name, weight in weights if weight >= 0.005)


def methods_paragraph(
    families: list[tuple[str, str]], level: float, settings: dict[str, Any], version: str
) -> str:
    """For a paper. `families` are the pairs of an estimand and a method."""
    known = {name: value for name, value in settings.items() if value is not None}
    methods = {method for _, method in families}
    done = "; and ".join(
        f"{_MEANINGS.get(estimand, (estimand,))[0]} by {_METHODS.get(method, method)}"
        for estimand, method in families
    )
    sentences = [f"Using tlframe {version}, we estimated {done}."]
    if {"loss", "rows", "folds", "learner", "density"} <= known.keys():
        mixture = candidates(settings)
        learner = f"a Super Learner ({mixture})" if mixture else f"the learner {known['learner']}"
        three_way = known.get("split") == "three-way"
        scheme = "a three-way split" if three_way else f"{known['folds']}-fold cross-fitting"
        density = (
            f", and the law of each feature given the others by the density {known['density']!r}"
        )
        sentences.append(
            f"The analysis used {known['loss']} loss, {known['rows']:,} rows and {scheme}. "
            f"The outcome was predicted by {learner}{density * (methods != {'refit'})}."
        )
    optional = {
        "The split was repeated {repeats} times.": known.get("repeats", 1) != 1,
        "Rows were weighted.": known.get("weighted"),
        "Folds and standard errors kept the {units} clusters whole.": (
            known.get("units", known.get("rows")) != known.get("rows")
        ),
        "Estimates are within the subgroups of {by!r}.": "by" in known,
    }
    sentences += [text.format(**known) for text, applies in optional.items() if applies]
    if "given" in known:
        beside = listing(known["given"], len(known["given"])) or "no other column"
        sentences.append(f"Each feature was measured beside {beside}.")
    basis = " based on the influence function" * methods.isdisjoint({"bootstrap", "empirical"})
    sentences.append(
        f"We report {percent(level)} confidence intervals{basis}, and "
        "p-values adjusted by Holm's method."
    )
    return " ".join(sentences)
