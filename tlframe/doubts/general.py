"""The list of checks. Each is a function from the `Evidence` to any number of messages."""

from collections.abc import Callable, Iterable

from ..data.question import Question
from ..inference.losses import HeldOutLosses
from ..nuisance.crossfit import CrossFit
from ..nuisance.spec import FitSpec
from . import cells, columns, cycles, fits, leaks, rare_levels, repeated_values, rows
from .evidence import Evidence

CHECKS: tuple[Callable[[Evidence], Iterable[str]], ...] = (
    fits.no_better_than_a_constant,
    fits.too_little_data,
    fits.one_training_set,
    fits.unweighted_models,
    rows.repeated_rows,
    rows.serial_dependence,
    repeated_values.unnamed_panel,
    repeated_values.codes_of_categories,
    rare_levels.unadjusted_levels,
    cycles.missed_cycles,
    leaks.column_gives_outcome_away,
    columns.row_counters,
    columns.numbers_with_units,
    cells.codes_for_missing,
    cells.extreme_cells,
)


def general_warnings(
    spec: FitSpec, crossfits: list[CrossFit], question: Question, losses: HeldOutLosses
) -> list[str]:
    """Reasons to doubt every row of a result."""
    evidence = Evidence(spec, crossfits, question, losses)
    return [message for check in CHECKS for message in check(evidence)]
