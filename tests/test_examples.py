"""The examples, the manual's code and the docstrings' code all run."""

import doctest
import importlib
import os
import pkgutil
import re
import runpy
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)

pytestmark = pytest.mark.filterwarnings("ignore::tlframe.TlframeWarning")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_code_of_a_page_runs(page, request):
    names, text = {"__name__": "__main__"}, page.read_text("utf-8")
    if 'read_csv("penguins.csv")' in text:
        shutil.copy(request.getfixturevalue("public_data") / "penguins.csv", ".")
    for block in BLOCK.findall(text):
        exec(compile(block, page.name, "exec"), names)


def test_links_in_the_manual_lead_somewhere():
    links = [
        (page, target)
        for page in PAGES
        for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    ]
    assert links
    assert [link for link in links if not (link[0].parent / link[1]).exists()] == []


@pytest.mark.parametrize("name", ["tlframe", "tlframe_estimands"])
def test_docstrings(name):
    modules = pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}.")
    results = [
        doctest.testmod(importlib.import_module(module.name))
        for module in modules
        if not module.name.endswith("__main__")
    ]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def run_example(monkeypatch, name, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    names = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert Path(f"{name}.png").stat().st_size > 10_000
    return names


def test_correlation(monkeypatch):
    rows = pd.concat(run_example(monkeypatch, "correlation")["tables"]).query("rho <= 0.4")
    assert ((rows.estimate - rows.truth).abs() < 3.5 * rows.std_error).all()


@pytest.mark.parametrize(
    ("name", "file", "step", "first"),
    [("bike_sharing", "hour.csv", 13, "hr"), ("wine_quality", "winequality-red.csv", 1, "alcohol")],
)
def test_applications(name, file, step, first, public_data, monkeypatch):
    header, *lines = (public_data / file).read_text().splitlines()
    Path(file).write_text("\n".join([header, *lines[::step]]))
    rows = run_example(monkeypatch, name, file)["result"].to_frame().set_index("feature")
    assert rows.p_holm[first] < 0.05
    assert first in rows.estimate.nlargest(2).index


def test_the_plug_in_is_found_through_its_entry_point(tmp_path):
    folder = ROOT / "examples" / "plugin"
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    record = tmp_path / "tlframe_example_plugin-0.1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text(f"Name: {project['name']}\nVersion: 0.1.0\n")
    points = project["entry-points"]["tlframe.plugins"] | {"broken": "no_such_module"}
    lines = ["[tlframe.plugins]", *(f"{name} = {value}" for name, value in points.items())]
    (record / "entry_points.txt").write_text("\n".join(lines))
    (tmp_path / "estimands.py").write_text("raise SystemExit('a file of the user, not of tlframe')")
    script = """
import sys, numpy as np, tlframe
from tlframe.cli import main
tlframe.check_estimand("partial_correlation", density="neighbours")
tlframe.check_density("neighbours")
a, b, noise = np.random.default_rng(0).normal(size=(3, 2000))
np.savetxt("t.csv", np.c_[a + b, b, a + noise], delimiter=",", header="x,z,y", comments="")
flags = "--estimand partial_correlation --density neighbours --features x --format csv"
sys.exit(main(["fit", "t.csv", "--target", "y", "--output", "out.csv", *flags.split()]))
"""
    path = os.pathsep.join(map(str, [tmp_path, folder]))
    done = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": path},
    )
    assert done.returncode == 0, done.stderr
    assert "no_such_module" in done.stderr
    assert pd.read_csv("out.csv").estimate[0] == pytest.approx(0.5**0.5, abs=0.04)
