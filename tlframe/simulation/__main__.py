"""Run the paper's simulation study: CPI and LOCO of x1, in three designs at five correlations.

An interrupted run resumes when the command is repeated.
"""

import argparse
import sys
from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import pandas as pd

from ..errors import TlframeError
from ..results.files import write_atomically
from . import paper_design, plot, run, summarize

_GRID = {
    "designs": ["a", "b", "c"],
    "learners": ["gam", "mlp", "xgboost"],
    "densities": ["auto"],
    "estimands": ["cpi", "loco"],
    "methods": ["tmle", "onestep", "plugin", "empirical", "bootstrap", "refit"],
}


def main(argv: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(argv)
    try:
        replicates = run(
            [paper_design(model, rho) for model in options.designs for rho in options.rho],
            estimands=options.estimands,
            features="x1",
            methods=options.methods,
            learners=options.learners,
            densities=options.densities,
            recalibrate=options.recalibrate,
            datasets=options.datasets,
            n=options.rows,
            output=options.output / "replicates",
            n_jobs=options.jobs,
        )
        _report(summarize(replicates), options.output)
    except TlframeError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Repeat the command to resume.", file=sys.stderr)
        return 130
    return 0


def _report(summary: pd.DataFrame, folder: Path) -> None:
    write_atomically(folder / "summary.csv", summary.to_csv(index=False))
    shown = summary.filter(regex="^(?!model$|rho$|feature$|recalibrate$|.*_mcse$)")
    print(shown.to_string(index=False, float_format="{:.3f}".format))
    answered = summary[summary["failed"] < summary["datasets"]]
    for (model, estimand), rows in answered.groupby(["model", "estimand"]):
        figure, picture = plot(rows), BytesIO()
        figure.suptitle(f"Design ({model}): {estimand} of x1")
        figure.savefig(picture, format="png", dpi=150)
        write_atomically(folder / f"{model}-{estimand}.png", picture.getvalue())
    print(f"The full table and the figures are in {folder}.", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m tlframe.simulation",
        description=__doc__,
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    add = parser.add_argument
    add("--output", type=Path, default=Path("studies-output/paper"), help="folder for results")
    add("--datasets", type=int, default=240, help="data sets in each cell")
    add("--rows", type=int, default=1000, help="rows in each data set")
    add("--jobs", type=int, default=-1, help="processes; -1 is one for each core")
    add("--rho", type=float, nargs="+", default=[0.1, 0.2, 0.3, 0.4, 0.5], help="correlations")
    for name, default in _GRID.items():
        add(f"--{name}", nargs="+", default=default, metavar="NAME", help=f"{name} to run")
    add(
        "--recalibrate",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="let the fit correct a poor learner",
    )
    return parser


if __name__ == "__main__":
    sys.exit(main())
