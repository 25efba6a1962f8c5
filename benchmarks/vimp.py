"""tlframe beside R's vimp, on the census tables. It needs Rscript, with vimp and xgboost installed.

    python -m benchmarks.vimp --datasets 20

Both estimate LOCO as a share of the loss with no features, which is vimp's difference in R² or in
deviance. Finished data sets are kept.
"""

import argparse
import subprocess
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import entr

import tlframe

from .markdown import section, table
from .studies.bench import pooled
from .studies.known import POPULATIONS, Case, census

_ROWS = 1000
_POPULATION = 2_000_000  # draws for the loss with no features, whose error is then under 1%


def _shares(name: str) -> Case:
    case = census(name)
    y = case.sample(np.random.default_rng(0), _POPULATION)[1]
    loss = entr(y.mean()) + entr(1 - y.mean()) if np.isin(y, (0, 1)).all() else y.var()
    return case._replace(truth={feature: value / loss for feature, value in case.truth.items()})


def _tlframe(X: pd.DataFrame, y: Any, seed: int) -> pd.DataFrame:
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = tlframe.fit(X, y, "loco_share", random_state=seed, progress=False)
    return result.to_frame().assign(seconds=time.process_time() - started)


def _vimp(X: pd.DataFrame, y: Any, seed: int) -> pd.DataFrame:
    coded = {
        f"{name}.{k}": values
        for name in X
        for k, values in enumerate(pd.get_dummies(X[[name]], drop_first=True).T.to_numpy(float))
        if np.ptp(values)
    }
    with tempfile.TemporaryDirectory() as folder:
        data, found = Path(folder, "data.csv"), Path(folder, "found.csv")
        pd.DataFrame(coded).assign(y=y).to_csv(data, index=False)
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", script, data, found, str(seed)], check=True)
        return pd.read_csv(found)


TOOLS = {"tlframe": _tlframe, "vimp": _vimp}


def _run(name: str, replicate: int, tool: str, output: Path) -> pd.DataFrame:
    if not (path := output / f"{tool}-{name}-{replicate}.csv").exists():
        case = _shares(name)
        X, y = case.sample(np.random.default_rng(case.first_seed + replicate), _ROWS)
        found = TOOLS[tool](X, y, replicate)
        found = found[["feature", "estimate", "ci_low", "ci_high", "p_value", "seconds"]]
        found = found.assign(truth=found["feature"].map(case.truth))
        found.to_csv(partial := path.with_suffix(".part"), index=False)
        partial.replace(path)
    return pd.read_csv(path).assign(design=name, replicate=replicate, tool=tool)


def _line(name: str, tool: str, rows: pd.DataFrame) -> dict[str, str]:
    cells = rows.groupby(["design", "feature"])
    return {
        "Table": name,
        "Tool": tool,
        "Coverage": pooled(rows, "covered"),
        "Worst column": f"{cells['covered'].mean().min():.0%}",
        "Length": f"{np.exp(np.log(cells['length'].median()).mean()):.3f}",
        "Rejects": pooled(rows, "rejected"),
        "Seconds": f"{rows['seconds'].median():.1f}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.vimp", description=__doc__)
    parser.add_argument("--datasets", type=int, default=20)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--output", type=Path, default=Path("studies-output/vimp"))
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    found = pd.concat(
        Parallel(options.jobs)(
            delayed(_run)(name, replicate, tool, options.output)
            for replicate in range(options.datasets)
            for name in POPULATIONS
            for tool in TOOLS
        )
    )
    found = found.assign(
        covered=found["truth"].between(found["ci_low"], found["ci_high"]),
        rejected=found["p_value"] < 0.05,
        length=found["ci_high"] - found["ci_low"],
    )
    both = pd.concat([found.assign(name=found["design"]), found.assign(name="all")])
    lines = (_line(*keys, rows) for keys, rows in both.groupby(["name", "tool"], sort=False))
    caption = "Length is the geometric mean of the columns' medians. Seconds are CPU time a table."
    section("vimp", caption, [table(lines)])


if __name__ == "__main__":
    main()
