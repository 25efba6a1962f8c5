"""Laws of only some rows agree with the whole: parts, rotations and subgroups."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import tlframe
from tlframe.inference import methods
from tlframe.second_order import null, step

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::tlframe.TlframeWarning")]

prepare = partial(tlframe.prepare, learner="linear", density="linear")


def with_a_rare_level(count, rare):
    """The level is in even rows only. LOCO is 0.4² · 2 / 9."""
    rng = np.random.default_rng(0)
    x, (z, noise) = rng.choice(list("abc"), count), rng.normal(size=(2, count))
    x[: 2 * rare : 2] = "d"
    return pd.DataFrame({"x": x, "z": z, "odd": np.arange(count) % 2}), z + 0.4 * (x == "a") + noise


@pytest.mark.parametrize("kind", ["number", "clusters", "weights", "even classes", "spread"])
def test_a_long_table_is_taken_in_parts_with_the_same_result(kind, monkeypatch):
    rng, cluster = np.random.default_rng(0), np.arange(8000) // 200
    x, z, noise = rng.normal(size=(3, 8000))
    if kind == "clusters":
        x, noise = (each + rng.normal(size=40)[cluster] for each in (x, noise))
    y = 0.3 * x + z + noise * np.exp(0.1 * x * (kind == "spread"))
    prepared = prepare(
        np.c_[x, z],
        y > np.median(y) if kind == "even classes" else y,
        clusters=cluster if kind == "clusters" else None,
        sample_weight=rng.lognormal(size=8000) if kind == "weights" else None,
    )
    steps = []
    monkeypatch.setattr(
        methods, "expanded", lambda *a: steps.append(step.expanded(*a)) or steps[-1]
    )
    for rows in (8000, 2000):
        monkeypatch.setattr(step, "MOST_ROWS", rows)
        prepared.estimate("spread" if kind == "spread" else "loco", features=[0])
    assert steps[1].fitted == pytest.approx(steps[0].fitted, rel=0.25, abs=0)
    whole, parted = (null.statistic([[each.scores]]) for each in steps)
    assert parted == pytest.approx(whole, rel=0.1) and whole > 2


def test_a_level_that_most_parts_lack_changes_nothing(monkeypatch):
    ask = partial(prepare(*with_a_rare_level(2000, 1)).estimate, "loco", features=["x"])
    whole = ask().to_frame()
    for rows in (400, 500):
        monkeypatch.setattr(step, "MOST_ROWS", rows)
        parted = ask().to_frame()
        assert parted.estimate[0] == pytest.approx(whole.estimate[0], abs=whole.std_error[0] / 4)
        assert parted.std_error[0] == pytest.approx(whole.std_error[0], rel=0.2)


@pytest.mark.parametrize("rare", [3, 40])
def test_a_level_that_a_subgroup_lacks_costs_it_nothing(rare):
    rows = prepare(*with_a_rare_level(2000, rare)).estimate("loco", features=["x"], by="odd")
    lacking, truth = rows.to_frame().iloc[1], 0.4**2 * 2 / 9
    assert lacking.std_error == pytest.approx(2 * np.sqrt(truth / 1000), rel=0.5)
    assert lacking.ci_low < truth < lacking.ci_high and lacking.p_value < 0.001


@pytest.mark.parametrize("kind", ["even classes", "spread", "interaction"])
def test_the_scores_of_a_three_way_split_do_not_cancel(kind):
    """Each rotation could choose the first class, a tilt's sign and the columns' order anew."""
    *X, noise = np.random.default_rng(0).normal(size=(7, 1000))
    x, z, mean = X[0], X[1], 0.4 * X[0] + X[1] + noise
    y = {
        "even classes": mean > np.median(mean),
        "spread": z + noise * np.exp(x / 4),
        "interaction": z + 0.25 * x * (X[2] - X[3] + X[4] - X[5]) + noise,
    }[kind]
    ask = {"estimand": "spread" if kind == "spread" else "loco", "features": [0]}
    usual, three_way = (
        -ndtri(prepare(np.transpose(X), y, split=split).estimate(**ask).to_frame().p_value[0])
        for split in ("cross", "three-way")
    )
    assert three_way == pytest.approx(usual, rel=0.25) and usual > 2
