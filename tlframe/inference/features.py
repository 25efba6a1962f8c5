"""All the rows of one feature: its initial laws, each estimator on them, and the notes."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import NamedTuple

from ..data.question import Subgroup
from ..data.table import Feature
from ..errors import TlframeError
from ..law.binding import bound, doubts
from ..law.estimands import Estimand
from ..law.grid import Key
from ..law.structure import Structure
from ..nuisance.crossfit import CrossFit, cross_fit
from ..nuisance.diagnostics import FeatureDiagnostics
from ..nuisance.initial import Diagnosis, InitialLaw, InitialLaws
from ..nuisance.outcome_law import depends_on_shape
from ..nuisance.sampler import ConditionalSampler
from ..nuisance.spec import FitSpec
from .estimate import NO_FEATURE, Estimate
from .losses import freedom
from .methods import from_law, inapplicable, refit
from .notes import Doubt, annotate, determining_columns
from .several import as_scalar, is_absent
from .splits import SplitEstimate, combine
from .tasks import Task, check_columns, check_identified, for_feature, structure_of


class FeatureRows(NamedTuple):
    estimates: list[Estimate]
    diagnostics: FeatureDiagnostics
    doubts: list[Doubt]
    errors: list[TlframeError]  # one for each estimand that has no answer


@dataclass
class _Collected:
    """What the splits have given so far for one estimand, in one subgroup."""

    estimand: Estimand
    subgroup: Subgroup
    needs: Structure = field(default_factory=Structure)
    # By method, then by split, then for each of its values.
    splits: dict[str, list[list[SplitEstimate]]] = field(default_factory=lambda: defaultdict(list))
    doubts: list[str] = field(default_factory=list)
    diagnoses: list[Diagnosis] = field(default_factory=list)
    error: TlframeError | None = None
    refused: bool = False  # whether that error holds even for the method that needs no law

    @property
    def marginal(self) -> bool:
        return "marginal" in self.needs.uses

    @property
    def keys(self) -> tuple[Key | None, ...]:
        """Of its values."""
        return (not self.refused and self.estimand._keys) or (None,)


def estimate_feature(
    spec: FitSpec, crossfits: list[CrossFit], task: Task, methods: Sequence[str]
) -> FeatureRows:
    """A failure costs only the rows that it touches.

    A row for the bootstrap holds the empirical estimate that it starts from.
    """
    feature = task.feature
    if task.hidden:  # the same estimands on a narrower table, which needs its own learner
        spec = replace(spec, hidden=task.hidden)
        crossfits = cross_fit(spec)
    columns = [spec.table.columns[j] for j in feature.columns] if feature else []
    asked = [_Collected(each, subgroup) for each in task.estimands for subgroup in task.subgroups]
    for each in asked:
        try:
            each.estimand = for_feature(spec, each.estimand, task)
            each.needs = structure_of(spec, each.estimand, len(columns))
            check_columns(each.estimand, each.needs.uses, columns)
        except TlframeError as error:
            each.error, each.refused = error, True

    for crossfit in crossfits if set(methods) != {"refit"} else ():
        sampler = feature and ConditionalSampler(spec, crossfit, feature)
        for marginal in (False, True):
            if live := [each for each in asked if each.marginal == marginal and not each.error]:
                _add_split(spec, crossfit, sampler, live, set(map(_source, methods)))

    @cache
    def blind() -> list[CrossFit]:
        return cross_fit(replace(spec, hidden=spec.hidden + (feature.columns if feature else ())))

    rows = [
        _row(spec, (crossfits, blind), feature, each, method, position)
        for each in asked
        for method in methods
        for position in range(len(each.keys))
    ]
    found = {each.marginal: each.diagnoses[0].diagnostics for each in asked if each.diagnoses}
    diagnostics = found.get(False, found.get(True, FeatureDiagnostics()))
    return FeatureRows(
        [row for row, _ in rows],
        diagnostics._replace(overlap=found.get(True, diagnostics).overlap),
        [doubt for _, each in rows for doubt in each],
        [each.error for each in asked if each.error and (each.refused or "refit" not in methods)],
    )


def _add_split(
    spec: FitSpec,
    crossfit: CrossFit,
    sampler: ConditionalSampler | None,
    asked: list[_Collected],
    methods: set[str],
) -> None:
    """For estimands that share one kind of atoms. One subgroup's laws are held at a time."""

    def add(each: _Collected, initial: Callable[[bool], InitialLaw]) -> None:
        start = initial(False)
        each.diagnoses.append(start.diagnosis)
        check_identified(each.estimand, each.needs.uses, start.diagnosis)
        start = _bound(spec, each.estimand, start)
        if depends_on_shape(spec, as_scalar(each.estimand), start.law):
            start = _bound(spec, each.estimand, initial(True))
        if len(each.diagnoses) == 1:  # the first split speaks for all
            each.doubts = list(doubts(each.estimand, start.law))
        for method, estimate in from_law(spec, crossfit, each.estimand, start, methods).items():
            each.splits[method].append(estimate)

    try:
        laws = InitialLaws(spec, crossfit, sampler, asked[0].marginal)
    except TlframeError as error:
        for each in asked:
            each.error = error
        return
    for name, subgroup in {each.subgroup.name: each.subgroup for each in asked}.items():
        initial = cache(partial(laws.of, subgroup))
        for each in (each for each in asked if each.subgroup.name == name):
            try:
                add(each, initial)
            except TlframeError as error:
                each.error = error


def _bound(spec: FitSpec, estimand: Estimand, initial: InitialLaw) -> InitialLaw:
    read = (each for each in spec.table.columns if each.name in estimand._reads)
    columns = {each.name: each.values[initial.law.rows] for each in read}
    return initial._replace(law=bound(estimand, initial.law, columns))


def _row(
    spec: FitSpec,
    fits: tuple[list[CrossFit], Callable[[], list[CrossFit]]],  # with the feature, and without
    feature: Feature | None,
    asked: _Collected,
    method: str,
    position: int,  # among the estimand's values
) -> tuple[Estimate, list[Doubt]]:
    """A finished row, and the warnings that it calls for."""
    name, estimand = feature.name if feature else NO_FEATURE, asked.estimand
    row = Estimate(
        name, estimand.name, method, importance=estimand.importance, at=asked.keys[position]
    )
    row = replace(row, subgroup=asked.subgroup.name, freedom=freedom(spec, asked.subgroup))
    try:
        if asked.error and (asked.refused or method != "refit"):
            raise asked.error
        if reason := inapplicable(method, estimand, asked.needs, spec):
            return replace(row, note=reason), []
        on_grid = "grid" in asked.needs.uses
        if feature and on_grid and is_absent(spec, estimand, feature, asked.subgroup, position):
            return replace(row, note="The subgroup has no rows at this value."), []
        if method == "refit":
            splits = refit(spec, fits[0], fits[1](), asked.subgroup)
        else:
            splits = [each[position] for each in asked.splits[_source(method)]]
    except TlframeError as error:
        failed = replace(row, converged=False, note=str(error))
        return failed, [Doubt(f"No {estimand.name} for {name!r}. {error}")]
    found = Diagnosis(constant=bool(feature and asked.subgroup.holds_constant(spec.table, feature)))
    if method != "refit":  # the first split speaks for all, but the learner must ignore it in each
        found = asked.diagnoses[0]._replace(ignored=all(each.ignored for each in asked.diagnoses))
    named = partial(determining_columns, spec, feature)
    steps = [split.second for split in splits if not split.repeat]
    row, warnings = annotate(combine(row, splits), found, steps, asked.needs, named)
    row = replace(row, note=" ".join([row.note, *asked.doubts]).strip())
    return row, warnings + [Doubt(text, repr(name)) for text in asked.doubts]


def _source(method: str) -> str:
    return "empirical" if method == "bootstrap" else method
