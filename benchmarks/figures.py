"""Draw the manual's pictures into docs/images. The public files come from TLFRAME_DATA.

The paper's Figure 1 has a command of its own, which docs/paper.md gives.
"""

import os
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.stats import norm
from sklearn.datasets import load_diabetes

import tlframe

ROOT = Path(__file__).parents[1]
IMAGES = ROOT / "docs" / "images"


def law() -> None:
    """A sketch, with steps far longer than real ones."""
    quantiles = norm.ppf(np.linspace(0.001, 0.999, 999))
    ((x,), g), ((noise,), q) = (tlframe.slices(quantiles, np.ones(999), size) for size in (16, 6))
    f = np.tanh(x)
    tilted = g * np.exp(0.9 * f**2)
    panels = {
        "The initial law of one row": (f, g),
        "After a step: the mean is steeper,\nand weight has moved outwards": (
            1.5 * f,
            tilted / tilted.sum(),
        ),
    }
    figure, axes = pyplot.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    for ax, (title, (mean, weights)) in zip(axes, panels.items(), strict=True):
        y = mean + 0.4 * noise[:, None]
        ax.scatter(
            np.broadcast_to(x, y.shape), y, 4000 * np.outer(q, weights), label="atoms, by weight"
        )
        ax.plot(x, mean, color="0.3", label="the prediction f(x, z)")
        ax.plot(1.6, 2.2, "x", color="C3", markersize=10, mew=2, label="the row's own x and y")
        ax.set(title=title, xlabel="x, with the other columns fixed")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("y")
    axes[0].legend(frameon=False, loc="upper left")
    figure.savefig(IMAGES / "law.png", dpi=100)


def main() -> None:
    law()
    data = Path(os.environ["TLFRAME_DATA"])
    penguins = pd.read_csv(data / "penguins.csv").dropna(subset="body_mass_g")
    tables = {
        "diabetes": load_diabetes(return_X_y=True, as_frame=True),
        "penguins": (penguins.drop(columns="body_mass_g"), penguins["body_mass_g"]),
    }
    for name, (X, y) in tables.items():
        tlframe.fit(X, y).plot().figure.savefig(IMAGES / f"{name}.png", dpi=100)
    os.chdir(IMAGES)
    examples = {
        "bike_sharing": ["hour.csv"],
        "wine_quality": ["winequality-red.csv"],
        "correlation": [],
    }
    for name, files in examples.items():
        sys.argv = [name, *(str(data / each) for each in files)]
        runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


if __name__ == "__main__":
    main()
