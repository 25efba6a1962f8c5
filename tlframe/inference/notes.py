"""What a reader must know about one row, in plain words."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ..data.stand_ins import StandIns
from ..data.table import Feature
from ..errors import listing
from ..law.structure import Structure
from ..nuisance.diagnostics import NEARLY_DETERMINED
from ..nuisance.initial import Diagnosis
from ..nuisance.spec import FitSpec
from ..second_order.null import NEAR_ZERO
from ..second_order.step import SecondOrder
from .estimate import Estimate

_POOR_OVERLAP = 0.5  # a normal feature's, at the multiple correlation where the variance explodes
_LARGE = 2.5  # standard errors: a bias bound beyond this is most of its side of the interval
_CLEAR = 0.05  # a p-value. Above it the interval reaches 0, and a bias misleads nobody.
_OVERLOOKED = 3.1  # a z statistic, for p < 0.001
_FEW_EVENTS = 5  # the usual least for a normal approximation to a count
_EXACT = 1e-8  # of the variance, left to rounding
_GROUP = "To see what it shares with them, put them in one group, or use features='grouped'."


class Doubt(NamedTuple):
    text: str
    subject: str = ""


def as_warnings(doubts: list[Doubt]) -> list[str]:
    """Each text once, after all the features that it concerns."""
    subjects: dict[str, dict[str, None]] = {}
    for text, subject in doubts:
        subjects.setdefault(text, {})[subject] = None
    return [f"{', '.join(each)}: {text}".removeprefix(": ") for text, each in subjects.items()]


def annotate(
    row: Estimate,
    found: Diagnosis,
    steps: list[SecondOrder],
    needs: Structure,
    named: Callable[[], str],
) -> tuple[Estimate, list[Doubt]]:
    """The row with its note, and the warnings that it calls for.

    `steps` are those of the splits of one repeat.
    `named` finds the columns that determine it, which is worth the time only where some do.
    """
    fit, notes, doubts = found.diagnostics, [], []
    if found.constant:
        notes.append(constant_note(row))
    elif found.determined:
        notes.append(
            f"It is determined by other columns{named()}, so it adds nothing to them. {_GROUP}"
        )
    elif not found.marginal and fit.free_share < NEARLY_DETERMINED:
        notes.append(
            f"It is almost determined by other columns{named()}, so it can add little. {_GROUP}"
        )
    elif found.ignored and (row.statistic or 0) > _OVERLOOKED:
        doubts.append("The learner ignores it, but y depends on it. Try another learner.")
    elif found.ignored:
        notes.append("The learner ignores it. Another learner might find a small effect.")
    elif row.value == 0 and (row.statistic or 0) > _OVERLOOKED:
        doubts.append("The learner misses how y depends on it. Try another learner.")

    if "prediction" in needs.uses and "feature" not in needs.uses:
        notes.append("The learner's own error worsens this value.")
    elif "feature" in needs.uses and "outcome" not in needs.uses:
        notes.append("It rests on the density alone, whose own error may bias it.")
    elif steps[0].rests_on_z or abs(sum(steps[0].biases.get("learner", []))) > row.std_error > 0:
        notes.append("It rests on the fit to the other columns, whose own error biases it.")
    if needs.jumps:
        doubts.append(
            f"{row.estimand!r} compares or rounds an estimated quantity. If it jumps there, it has "
            "no influence function, and the interval is too short. Use a smooth version."
        )
    if not (found.zero and row.importance):
        doubts += _interval_doubts(row, found, needs)
        if row.importance and row.statistic is None and row.value < NEAR_ZERO * row.std_error:
            notes.append(
                "It cannot be tested near 0, since no working model of the feature moves it. The "
                "interval and the p-value are unreliable there."
                if row.method == "tmle"
                else "Near 0, this method's interval and p-value are unreliable."
            )
        events = sum(step.rarity.events for step in steps)
        if events < _FEW_EVENTS and (row.p_value < _CLEAR or not row.importance):
            doubts.append(
                "It rests on a few rows or events, as in a small arm, a rare outcome or a few "
                "clusters, so the interval is approximate. Do not rely on a borderline result."
            )
    where = "" if row.subgroup is None else f" in subgroup {row.subgroup!r}"
    warnings = [Doubt(doubt, f"{row.feature!r}{where}") for doubt in doubts]
    return replace(row, note=" ".join(notes + doubts)), warnings


def _interval_doubts(row: Estimate, found: Diagnosis, needs: Structure) -> Iterator[str]:
    fit = found.diagnostics
    if "at" in needs.uses and fit.overlap < _POOR_OVERLAP / 2:
        yield (
            "The other columns all but rule out one of its values in some rows, so the result "
            "rests on extrapolation (see `overlap` in the diagnostics). Keep to the rows in "
            "which both values occur."
        )
    if found.marginal and fit.overlap < _POOR_OVERLAP:
        yield (
            "Shuffling it makes rows unlike any in the data, so the result rests on "
            "extrapolation (see `overlap` in the diagnostics). Prefer cpi or loco."
        )
    clear = row.p_value < _CLEAR and not fit.free_share < NEARLY_DETERMINED
    if clear and not found.marginal and fit.density_misfit * abs(row.value) > row.std_error / 2:
        yield (
            "The density misses part of its dependence on the other columns, which biases the "
            "estimate away from 0. Try another density."
        )
    elif clear and max(row.remainder) > _LARGE * row.std_error:
        yield (
            "The second-order error of the fits is large beside the standard error. The "
            "interval allows for as much as could be measured. "
            "Trust the interval, not the estimate."
        )
    if not row.converged:
        yield (
            "Targeting did not converge, so the estimate may be biased. Look for "
            "rare values, extreme rows, or classes that separate perfectly."
        )


def constant_note(row: Estimate) -> str:
    return f"The column is constant{'' if row.subgroup is None else ' in this subgroup'}."


def determining_columns(spec: FitSpec, feature: Feature | None) -> str:
    """Their names in brackets, or nothing if no few columns can be found."""
    columns, found = spec.table.columns, set()
    own = feature.columns if feature else ()
    others = [j for j in range(len(columns)) if j not in own + spec.hidden]
    for j in (j for j in own if not columns[j].constant):
        search = StandIns(columns, [j, *others])
        found.update(search.of(j, _EXACT) or search.of(j, 2 * NEARLY_DETERMINED))
    return f" ({listing(columns[j].name for j in sorted(found))})" if found else ""
