"""Where studies run, and how their summaries are shown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isnan
from pathlib import Path
from typing import Any

import pandas as pd

from tlframe.simulation import Design, run, summarize

from ..markdown import table


@dataclass(frozen=True)
class Bench:
    """The options that all studies share. Studies that make the same call share its results."""

    output: Path
    jobs: int
    most: int | None  # a cap on data sets, for a trial

    def run(
        self, designs: Design | Sequence[Design], datasets: int = 120, **settings: Any
    ) -> pd.DataFrame:
        datasets = min(datasets, self.most or datasets)
        return run(designs, datasets=datasets, output=self.output, n_jobs=self.jobs, **settings)


def percent(share: float, mcse: float | None = None) -> str:
    return f"{100 * share:.1f}%" + ("" if mcse is None else f" ± {100 * mcse:.1f}")


def _number(value: float) -> str:
    return "–" if isnan(value) else f"{value:.3g}"


_SHOWN: dict[str, Callable[[Any], str]] = {
    "Truth": lambda row: _number(row.truth),
    "Bias": lambda row: f"{row.bias:+.3g} ± {row.bias_mcse:.2g}",
    "RMSE": lambda row: _number(row.rmse),
    "Coverage": lambda row: percent(row.coverage, row.coverage_mcse),
    "Length": lambda row: _number(row.length),
    "Length / bound": lambda row: _number(row.length_ratio),
    "Rejects": lambda row: percent(row.power),
    "Converged": lambda row: percent(row.converged),
}


def report(replicates: pd.DataFrame, keys: list[str], *more: str) -> str:
    """A row per cell: its keys, truth, bias, coverage and length, then `more` of the measures."""
    summary = summarize(replicates)
    measures = ["Truth", "Bias", "Coverage", "Length", *more]
    rows = (
        {key.capitalize(): getattr(row, key) for key in keys}
        | {measure: _SHOWN[measure](row) for measure in measures}
        for row in summary.itertuples()
    )
    return f"{table(rows)}\n\n{tally(replicates)}"


def tally(replicates: pd.DataFrame) -> str:
    """How many data sets there were, and what went wrong in them."""
    summary = summarize(replicates)
    counts = " or ".join(map(str, sorted(set(summary["datasets"]))))
    return (
        f"{counts} data sets a row; ± is one Monte Carlo standard error. "
        f"Of {len(replicates)} estimates, {summary['failed'].sum()} failed "
        f"and {(~replicates['converged']).sum()} did not converge."
    )


def pooled(replicates: pd.DataFrame, event: str) -> str:
    """The share of an event over several rows, whose features may come from the same data set."""
    by_dataset = replicates.groupby(["design", "replicate"])[event].agg(["sum", "size"])
    share = replicates[event].mean()
    residuals = by_dataset["sum"] - share * by_dataset["size"]
    return percent(share, (residuals**2).sum() ** 0.5 / len(replicates))
