"""Studies of coverage on the paper's designs. Each yields blocks of Markdown."""

from collections.abc import Iterator

import pandas as pd

from tlframe.simulation import paper_design, plot, summarize

from ..markdown import table
from .bench import Bench, percent, pooled, report, tally

RHOS = (0.1, 0.2, 0.3, 0.4, 0.5)
METHODS = ["tmle", "onestep", "plugin", "empirical"]


def defaults(bench: Bench) -> Iterator[str]:
    """All defaults, on x1 in three designs at five correlations."""
    designs = [paper_design(model, rho) for model in "abc" for rho in RHOS]
    estimands = ["cpi", "loco", "reference_loss"]
    replicates = bench.run(designs, 240, estimands=estimands, features="x1")
    cpi = replicates[replicates["estimand"] == "cpi"]
    yield "CPI:\n\n" + report(cpi, ["model", "rho"], "Length / bound")
    summary = summarize(replicates)
    yield "Over all cells:\n\n" + table(
        {
            "Estimand": estimand,
            "Mean coverage": pooled(replicates[replicates["estimand"] == estimand], "covered"),
            "Lowest cell": percent(cells["coverage"].min()),
            "Mean length / bound": f"{cells['length_ratio'].mean():.3f}".replace("nan", "–"),
        }
        for estimand, cells in summary.groupby("estimand", sort=False)
    )
    others = replicates[(replicates["estimand"] != "cpi") & (replicates["rho"] == 0.5)]
    yield "At ρ = 0.5:\n\n" + report(others.sort_values("estimand"), ["estimand", "model"])
    plot(summarize(cpi)).savefig(bench.output / "defaults.png", dpi=150)


def paper_learner(learner: str, bench: Bench) -> Iterator[str]:
    """CPI of x1 at ρ = 0.5 with one of the paper's learners, by four methods."""
    replicates = bench.run(
        [paper_design(model, 0.5) for model in "abc"],
        features="x1",
        methods=METHODS,
        learners=learner,
        recalibrate=[True, False],
    )
    cells = summarize(replicates).groupby(["model", "recalibrate"], sort=False)
    yield "Coverage (bias, mean length):\n\n" + table(
        {"Model": model, "Recalibrated": "yes" if recalibrated else "no"}
        | {
            row["method"]: f"{percent(row['coverage'])} ({row['bias']:+.2f}, {row['length']:.2f})"
            for _, row in rows.iterrows()
        }
        for (model, recalibrated), rows in cells
    )
    yield tally(replicates)


def refits(bench: Bench) -> Iterator[str]:
    """The methods that refit, beside the others: x1 in design (b) at ρ = 0.5, with the linear
    learner and 30 bootstrap samples."""
    replicates = bench.run(
        paper_design("b", 0.5),
        estimands=["cpi", "loco"],
        features="x1",
        methods=[*METHODS, "bootstrap", "refit"],
        learners="linear",
        n_bootstrap=30,
    )
    applies = (replicates["method"] != "refit") | (replicates["estimand"] == "loco")
    yield report(replicates[applies], ["estimand", "method"], "RMSE")


def features(bench: Bench) -> Iterator[str]:
    """All defaults, on the CPI of all ten features of designs (b) and (c) at ρ = 0.5."""
    both = pd.concat([_all_of_b(bench), bench.run(paper_design("c", 0.5))], ignore_index=True)
    yield report(both, ["model", "feature"], "Rejects")
    yield f"False positives over the null features: {pooled(both[both['truth'] == 0], 'rejected')}."


def joint(bench: Bench) -> Iterator[str]:
    """How often statements about all ten CPIs of design (b) at ρ = 0.5 hold at once. The rank set
    of a tied feature must hold every rank that the tie spans."""
    rows = _all_of_b(bench)
    truth = rows["truth"].round(9).groupby(rows["replicate"])
    best, worst = (truth.rank(method=tie, ascending=False) for tie in ("min", "max"))
    statements = {
        "Separate intervals": (rows["covered"], rows["ci_high"] - rows["ci_low"]),
        "Simultaneous intervals": (
            rows["truth"].between(rows["joint_low"], rows["joint_high"]),
            rows["joint_high"] - rows["joint_low"],
        ),
        "Rank sets": (
            (rows["rank_low"] <= best) & (worst <= rows["rank_high"]),
            rows["rank_high"] - rows["rank_low"] + 1,
        ),
    }
    yield table(
        {
            "Statement": name,
            "All ten hold": pooled(
                rows.assign(held=held).groupby(["design", "replicate"])["held"].all().reset_index(),
                "held",
            ),
            "Mean size": f"{size.mean():.3g}",
        }
        for name, (held, size) in statements.items()
    )
    yield tally(rows)


def permutation(bench: Bench) -> Iterator[str]:
    """All defaults, on the permutation importance of x1 at ρ = 0.3."""
    designs = [paper_design(model, 0.3) for model in "abc"]
    yield report(bench.run(designs, estimands="permutation", features="x1"), ["model"])


def _all_of_b(bench: Bench) -> pd.DataFrame:
    return bench.run(paper_design("b", 0.5), 240, joint=True)
