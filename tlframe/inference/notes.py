"""What a reader must know about one row, in plain words."""

from dataclasses import replace
from typing import NamedTuple

from ..law.structure import Structure
from .diagnostics import DETERMINED, NEARLY_DETERMINED, POOR_OVERLAP, Fit
from .estimate import Estimate

_GROUP = "To see what it shares with them, put them in one group."


class Findings(NamedTuple):
    """What the nuisance fits showed about a feature, for one kind of redraw."""

    fit: Fit = Fit()
    marginal: bool = False
    constant: bool = False
    ignored: bool = False  # by the learner
    overlooked: bool = False  # ignored, although the outcome depends on it

    @classmethod
    def overall(cls, splits: list["Findings"]) -> "Findings":
        """The findings of the first split, but that the learner must ignore it in all."""
        return splits[0]._replace(ignored=all(each.ignored for each in splits))

    @property
    def determined(self) -> bool:
        return not self.marginal and self.fit.free_share < DETERMINED

    @property
    def zero(self) -> bool:
        """Whether any importance is 0 by construction."""
        return self.constant or self.ignored or self.determined


def annotate(row: Estimate, found: Findings, needs: Structure) -> tuple[Estimate, list[str]]:
    """The row with its note, and the warnings that it calls for."""
    fit, notes, doubts = found.fit, [], []
    if found.constant:
        notes.append("The column is constant.")
    elif found.determined:
        notes.append(f"It is determined by other columns, so it adds nothing to them. {_GROUP}")
    elif not found.marginal and fit.free_share < NEARLY_DETERMINED:
        notes.append(f"It is almost determined by other columns, so it can add little. {_GROUP}")
    elif found.ignored and found.overlooked:
        doubts.append("The learner ignores it, but y depends on it. Try another learner.")
    elif found.ignored:
        notes.append("The learner ignores it. Another learner might find a small effect.")

    if "prediction" in needs.uses and "feature" not in needs.uses:
        notes.append("The learner's own error worsens this value, and is not in the interval.")
    if needs.jumps:
        doubts.append(
            f"{row.estimand!r} compares or rounds an estimated quantity. If it jumps there, it has "
            "no influence function, and the interval is too short. Use a smooth version."
        )
    if not (found.zero and row.importance):
        if "at" in needs.uses and fit.overlap < POOR_OVERLAP / 2:
            doubts.append(
                "The other columns all but rule out one of its values in some rows, so the result "
                "rests on extrapolation (see `overlap` in the diagnostics)."
            )
        if found.marginal and fit.overlap < POOR_OVERLAP:
            doubts.append(
                "Shuffling it makes rows unlike any in the data, so the result rests on "
                "extrapolation (see `overlap` in the diagnostics). Prefer cpi or loco."
            )
        clear = row.p_value < 0.05 and not fit.free_share < NEARLY_DETERMINED
        if clear and not found.marginal and fit.density_misfit * abs(row.value) > row.std_error / 2:
            doubts.append(
                "The density misses part of its dependence on the other columns, which biases the "
                "estimate away from 0. Try another density."
            )
        if not row.converged:
            doubts.append("Targeting did not converge. The standard error includes what is left.")
        if row.importance and row.boundary is None and row.value < 3 * row.std_error:
            notes.append("Near 0, this method's interval and p-value are unreliable.")
    warnings = [f"{row.feature!r}: {doubt}" for doubt in doubts]
    return replace(row, note=" ".join(notes + doubts)), warnings
