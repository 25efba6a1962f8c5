"""Coverage where the truth is known, with each correction switched off in turn.

    python -m benchmarks.ablation census declared formulas planted --datasets 100 --refits 20

Most corrections only enter when a row is put together, so switching them off costs nothing. The
others need another fit, which the first `--refits` data sets get. Finished data sets are kept.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import tlframe
from tlframe.inference import splits
from tlframe.inference.estimate import Estimate, Reported
from tlframe.nuisance import initial
from tlframe.second_order.expansion import Expansion
from tlframe.second_order.rare_events import Rarity
from tlframe.second_order.step import SecondOrder

from .markdown import section, table
from .studies.bench import percent, pooled
from .studies.known import FAMILIES, Case, case_of

NOTHING, BAND = "nothing", "band"
_Z = 1.959963984540054


def _without_bound(name: str) -> Callable[[SecondOrder], SecondOrder]:
    def change(step: SecondOrder) -> SecondOrder:
        scores = step.scores
        if scores and name == "product":
            scores = {key: each._replace(bias=0 * each.bias) for key, each in scores.items()}
        return step._replace(biases={**step.biases, name: []}, scores=scores)

    return change


# Each takes a correction out of what the second-order step found.
STEPS: dict[str, Callable[[SecondOrder], SecondOrder]] = {
    "test of the null": lambda step: step._replace(scores=None),
    "bias and variance of the working model": lambda step: step._replace(fitted=Expansion()),
    "sieve": lambda step: step._replace(sieve=Expansion()),
    "added events": lambda step: step._replace(rarity=Rarity()),
    "bound on the learner's error": _without_bound("learner"),
    "bound on the density's error": _without_bound("density"),
    "bound on the product of errors": _without_bound("product"),
    "bound on the missed effect": _without_bound("missed"),
}


def _unrefitted(spec: Any, *arguments: Any, refit: Any = initial.refit_mean) -> Any:
    return refit(replace(spec, recalibrate=False), *arguments)


# Each replaces a function of the engine. Those marked True change the fits themselves.
PATCHES: dict[str, tuple[str, Any, bool]] = {
    "working model": ("nuisance.initial.refit_mean", _unrefitted, False),
    "spread and shape of Y": ("inference.features.depends_on_shape", lambda *_: False, False),
    "removal of the density's error": ("nuisance.initial.with_own_x", lambda law, _: law, False),
    "testing near the null": ("second_order.null.towards_null", lambda at, _: at, False),
    "limit on the way to the null": ("second_order.null._DETOUR", inf, False),
    "check for an estimand of Z": ("second_order.bias.rests_on_z", lambda *_: False, False),
    "refinement of the density": ("nuisance.initial.find_misfit", lambda *_: None, True),
    "spikes": ("learners.additive._spikes", lambda *_: [], True),
    "count of rare levels": ("data.columns.Column.rare_levels", 0, True),
    "calibration": ("nuisance.crossfit.calibrate_probabilities", lambda *_: np.asarray, True),
}


def _variants(
    case: Case, rows: int, replicate: int, refits: bool
) -> Iterator[tuple[str, Estimate]]:
    """Each row of one data set, with the name of the correction that it lacks."""
    X, y = case.sample(np.random.default_rng(case.first_seed + replicate), rows)

    def prepare() -> Any:
        return tlframe.prepare(X, y, random_state=replicate, progress=False, **case.options)

    def ask(prepared: Any) -> Any:
        return prepared.estimate(case.estimand, features=list(case.truth))

    prepared = prepare()
    with patch("tlframe.inference.features.combine", wraps=splits.combine) as calls:
        result = ask(prepared)
    for row, ((_, parts), _) in zip(result._estimates, calls.call_args_list, strict=True):
        yield NOTHING, row
        yield "t law for few units", replace(row, freedom=inf)
        with patch.object(splits, "_CLEAR", inf if row.limits else splits._CLEAR):
            yield "bound beyond the sieve", splits.combine(row, parts)
        for name, change in STEPS.items():
            yield name, splits.combine(row, [p._replace(second=change(p.second)) for p in parts])
    if result._estimates[0].at is not None:
        for row, band in zip(result._estimates, result.simultaneous().itertuples(), strict=True):
            yield BAND, replace(row, reported=Reported(_Z, band.ci_low, band.ci_high, row.p_value))
    acts = {
        "refinement of the density": result.diagnostics["refined"].any(),
        "calibration": result.settings["classes"] is not None,
        "spikes": (X.nunique() < len(X)).any(),
        "count of rare levels": any(each.rare_levels for each in prepared._spec.table.columns),
        "spread and shape of Y": callable(case.estimand),
    }
    for name, (target, stand_in, afresh) in PATCHES.items() if refits else ():
        with patch(f"tlframe.{target}", stand_in):
            found = ask(prepare() if afresh else prepared) if acts.get(name, True) else result
        yield from ((name, row) for row in found._estimates)


def _record(case: Case, without: str, row: Estimate) -> dict[str, Any]:
    truth = case.truth.get(row.feature, next(iter(case.truth.values())))  # of the whole model
    low, high = row.interval(_Z)
    return {
        "without": without,
        "feature": row.feature,
        "truth": truth(row.at) if callable(truth) else truth,
        "estimate": row.value,
        "low": low,
        "high": high,
        "p": row.p_value,
        "noted": bool(row.note),
        "converged": row.converged,
    }


def _run(family: str, name: str, rows: int, replicate: int, refits: bool, output: Path) -> Any:
    path = output / f"{name}-{rows}-{replicate}-{refits}.csv"
    if not path.exists():
        case = case_of(family, name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = _variants(case, rows or case.rows, replicate, refits)
            records = pd.DataFrame(_record(case, *each) for each in found)
        records.to_csv(partial := path.with_suffix(".part"), index=False)
        partial.replace(path)
    return pd.read_csv(path).assign(family=family, design=name, replicate=replicate)


def _cells(found: pd.DataFrame) -> str:
    return table(
        {
            "Design": design,
            "Column": feature,
            "Truth": f"{cell['truth'].mean():.3g}",
            "Mean estimate": f"{cell['estimate'].mean():.3g}",
            "Coverage": pooled(cell, "covered"),
            "Rejects": percent(cell["rejected"].mean()),
            "Length": f"{cell['length'].median():.3g}",
            "With a note": percent(cell["noted"].mean()),
        }
        for (design, feature), cell in found.groupby(["design", "feature"], sort=False)
    )


def _ablations(found: pd.DataFrame) -> str:
    """Each beside the whole engine on the same data sets, in the cell where it matters most."""
    keys, lines = ["design", "feature", "replicate", "value"], []
    found = found.assign(value=found.groupby(["without", *keys[:3]]).cumcount())
    whole = found[found["without"] == NOTHING].set_index(keys)
    for name, rows in found[found["without"] != NOTHING].groupby("without", sort=False):
        rows = rows.set_index(keys)
        base = whole.loc[rows.index]
        changes = (rows[["covered", "rejected"]] * 1 - base[["covered", "rejected"]]).reset_index()
        real = (rows["truth"] > 0).to_numpy()
        cells = changes.groupby(keys[:2])["covered"].mean()
        lengths = [each.groupby(keys[:2])["length"].median() for each in (rows, base)]
        lines.append(
            {
                "Without": name,
                "Coverage": pooled(changes, "covered"),
                "In the worst cell": f"{percent(cells.min())} ({' '.join(cells.idxmin())})",
                "False positives": pooled(changes[~real], "rejected") if not real.all() else "–",
                "Power": pooled(changes[real], "rejected") if real.any() else "–",
                "Length": f"{np.exp(np.log(lengths[0] / lengths[1]).mean()):.2f}",
            }
        )
    return table(lines)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    add = parser.add_argument
    add("names", nargs="+", help=f"of {', '.join(FAMILIES)}, or of their designs")
    add("--datasets", type=int, default=100)
    add("--refits", type=int, default=0, help="data sets for the corrections that need another fit")
    add("--rows", type=int, default=0, help="by default, each design's own number")
    add("--jobs", type=int, default=-1)
    add("--output", type=Path, default=Path("studies-output/ablation"))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    found = pd.concat(
        Parallel(options.jobs)(
            delayed(_run)(family, name, options.rows, k, k < options.refits, options.output)
            for family, designs in FAMILIES.items()
            for name in designs
            if {family, name} & set(options.names)
            for k in range(options.datasets)
        )
    )
    found = found.assign(
        covered=found["truth"].between(found["low"], found["high"]),
        rejected=found["p"] < 0.05,
        length=found["high"] - found["low"],
    )
    for family, rows in found[found["without"] == NOTHING].groupby("family", sort=False):
        shares = (f"{event} {pooled(rows, event)}" for event in ("covered", "noted", "converged"))
        section(
            str(family), "Length is the median.", [_cells(rows), f"In all: {', '.join(shares)}."]
        )
    if len(bands := found[found["without"] == BAND]):
        whole = bands.groupby(["design", "replicate"]).agg({"covered": "all", "length": "mean"})
        lines = (
            {"Design": name, "Holds every value": pooled(each.reset_index(), "covered")}
            | {"Length": f"{each['length'].median():.3g}"}
            for name, each in whole.groupby("design")
        )
        section("bands", "Simultaneous bands of estimands with several values.", [table(lines)])
    found = found[found["without"] != BAND]
    caption = "Changes in points when a correction is switched off, and the ratio of lengths."
    section("ablation", caption, [_ablations(found)])


if __name__ == "__main__":
    main()
