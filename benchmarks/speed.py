"""Time tlframe beside hidimstat and against itself, and print the tables as Markdown.

Run it from the checkout, on an idle machine: python -m benchmarks.speed --bikes hour.csv
Unless a table says otherwise, the learner is XGBRegressor() with 5 folds, the density is the
default, and the estimand is the CPI of every feature.
"""

import argparse
import compileall
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path
from typing import Any, TypeVar
from unittest.mock import patch

from . import workloads
from .markdown import section, table
from .workloads import Data, stopwatch

T = TypeVar("T")
_CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


@dataclass(frozen=True)
class Options:
    cores: int
    repeats: int
    path: str | None
    trial: bool

    def simulated(self, rows: int, columns: int) -> Data:
        return Data(max(300, rows // 500), min(columns, 12)) if self.trial else Data(rows, columns)

    @property
    def real_rows(self) -> int:
        return 300 if self.trial else 1000

    @property
    def bikes(self) -> Data:
        return Data(600 if self.trial else None, path=self.path)


def peer(options: Options) -> Iterator[str]:
    """Design (b), 1,000 × 10, beside hidimstat's CFICV with its defaults."""
    yield from _beside_hidimstat(options.simulated(1000, 10), options, cold=True)


def bikes(options: Options) -> Iterator[str]:
    """hour.csv, 17,379 × 12, beside hidimstat's CFICV with its defaults."""
    yield from _beside_hidimstat(options.bikes, options, cold=False)


def small(options: Options) -> Iterator[str]:
    """The concrete and Boston tables, beside hidimstat's CFICV with its defaults."""
    for name in ("concrete", "boston"):
        yield f"{name}:"
        yield from _beside_hidimstat(Data(None, table=name), options, cold=False)


def real(options: Options) -> Iterator[str]:
    """All defaults on 1,000 rows of public tables, in CPU time, beside five XGBoost fits."""
    names = ("bike", "hotel", "concrete", "boston", "crashes", "ames")
    found = {name: _fresh(workloads.defaults, name, options.real_rows) for name in names}
    yield table(
        {"Table": name, "Seconds": f"{ours:.1f}", "Times five XGBoost fits": f"{ours / five:.1f}"}
        | {"Converged": f"{converged:.0%}"}
        for name, (ours, five, converged) in found.items()
    )
    ratios = [ours / five for ours, five, _ in found.values()]
    yield f"The geometric mean is {statistics.geometric_mean(ratios):.1f}."


def growth(options: Options) -> Iterator[str]:
    """All defaults on 1,000 rows of the bike table, and on ten times as many."""
    few, many = (_fresh(workloads.defaults, "bike", k * options.real_rows)[0] for k in (1, 10))
    yield f"{few:.1f} s and {many:.1f} s, a ratio of {many / few:.1f}."


def questions(options: Options) -> Iterator[str]:
    """All defaults on 5,000 rows of bike, in CPU time: LOCO after CPI, of one prepared table."""
    first, second = _fresh(workloads.second_question, "bike", 5 * options.real_rows)
    yield f"{first:.1f} s and then {second:.1f} s, a ratio of {second / first:.2f}."


def cache(options: Options) -> Iterator[str]:
    """All defaults on 5,000 rows of bike, in CPU time: a run that fills a cache, and the next."""
    with tempfile.TemporaryDirectory() as folder:
        run = partial(_fresh, workloads.cached, "bike", 5 * options.real_rows, folder)
        (first, rows), (second, again) = run(), run()
        size = sum(path.stat().st_size for path in Path(folder).glob("*/*")) / 2**20
    yield (
        f"{first:.1f} s and then {second:.1f} s, a ratio of {second / first:.2f}, with "
        f"{'identical' if rows == again else 'DIFFERENT'} numbers. The cache holds {size:.0f} MiB."
    )


def shapley(options: Options) -> Iterator[str]:
    """All defaults on hour.csv: Shapley values beside CPI."""
    ours, cpi = _fresh(workloads.beside_cpi, "shapley", options.bikes)
    yield f"{ours:.0f} s and {cpi:.0f} s, a ratio of {ours / cpi:.1f}."


def curves(options: Options) -> Iterator[str]:
    """All defaults on hour.csv: the curves of all the features beside CPI."""
    ours, cpi = _fresh(workloads.beside_cpi, "curve", options.bikes)
    yield f"{ours:.0f} s and {cpi:.0f} s, a ratio of {ours / cpi:.1f}."


def overhead(options: Options) -> Iterator[str]:
    """What targeting, more estimands and derived influence functions cost, on design (b), warm."""
    names = ["cpi", "loco", "permutation"]
    settings: dict[str, dict[str, Any]] = {
        "onestep": {"method": "onestep"},
        "four": {"estimand": [*names, "reference_loss"]},
        **{name: {"estimand": name} for name in names + [f"{name}_derived" for name in names]},
    }
    seconds = _fresh(workloads.variants, options.simulated(1000, 10), settings, options.repeats)
    pairs = {
        "TMLE / one-step": ("cpi", "onestep"),
        "Four estimands / CPI": ("four", "cpi"),
        **{f"Derived / registered, {name}": (f"{name}_derived", name) for name in names},
    }
    yield table(
        {"Comparison": name, "Seconds": f"{seconds[a]:.2f} / {seconds[b]:.2f}"}
        | {"Ratio": f"{seconds[a] / seconds[b]:.2f}"}
        for name, (a, b) in pairs.items()
    )


def rows(options: Options) -> Iterator[str]:
    """Long tables, for two features, each in a fresh process."""
    small, large = (options.simulated(size, 20) for size in (100_000, 1_000_000))
    two = {"features": ["x1", "x2"]}
    yield _usage(options, {"small": (small, two), "large": (large, two)})
    peak = _fresh(workloads.prepared_peak, large, two["features"])
    yield f"Prepared, and asked for CPI and then LOCO, the large table peaks at {peak:.2f} GiB."


def densities(options: Options) -> Iterator[str]:
    """The local densities on a long table, for two features, each in a fresh process."""
    data = options.simulated(100_000, 20)
    cases = {
        name: (data, {"density": name, "features": ["x1", "x2"]}) for name in ("forest", "kernel")
    }
    yield _usage(options, cases)


def wide(options: Options) -> Iterator[str]:
    """Twenty columns and two hundred, each in a fresh process."""
    yield _usage(options, {str(k): (options.simulated(2000, k), {}) for k in (20, 200)})


def compilations(options: Options) -> Iterator[str]:
    """Compilations as features and folds grow, each in a fresh process."""
    data = options.simulated(1000, 10)
    cases: dict[str, tuple[Data, dict[str, Any]]] = {
        "2 features, 5 folds": (data, {"features": ["x1", "x2"]}),
        "10 features, 5 folds": (data, {}),
        "10 features, 10 folds": (data, {"folds": 10}),
    }
    yield _usage(options, cases)


def commands(options: Options) -> Iterator[str]:
    """The command line with all defaults, from start to exit."""
    program = shutil.which("tlframe", path=Path(sys.executable).parent) or "tlframe"

    def row(shown: str, arguments: list[str], repeats: int) -> dict[str, str]:
        call = partial(subprocess.run, [program, *arguments], check=True, capture_output=True)
        seconds = statistics.median(stopwatch(call) for _ in range(repeats))
        return {"Command": f"`tlframe {shown}`", "Seconds": f"{seconds:.2f}"}

    lines = [row(each, [each], options.repeats) for each in ("--help", "demo")]
    if options.path and not options.trial:
        flags = ["--target", "cnt", "--drop", ",".join(workloads.NOT_FEATURES)]
        lines.append(row(f"fit hour.csv {' '.join(flags)}", ["fit", options.path, *flags], 1))
    yield table(lines)


def jobs(options: Options) -> Iterator[str]:
    """All defaults on 1,000 rows, with one job and two, warm. This part always has two cores."""
    _pin(2)
    settings = options.real_rows, options.repeats
    found = {name: _fresh(workloads.in_parallel, name, *settings) for name in ("hotel", "ames")}
    _pin(options.cores)
    yield table(
        {"Table": name, "n_jobs=1": f"{one:.1f} s", "n_jobs=2": f"{two:.1f} s"}
        | {"Speed-up": f"{one / two:.2f}", "Identical numbers": "yes" if same else "NO"}
        for name, (one, two, same) in found.items()
    )


PARTS = {
    part.__name__: part
    for part in (
        real,
        peer,
        small,
        bikes,
        jobs,
        questions,
        cache,
        growth,
        wide,
        rows,
        densities,
        shapley,
        curves,
        overhead,
        compilations,
        commands,
    )
}
_NEED_BIKES = {"bikes", "shapley", "curves"}


def _beside_hidimstat(data: Data, options: Options, cold: bool) -> Iterator[str]:
    times = {"Warm": _fresh(workloads.beside_hidimstat, data, options.cores, options.repeats)}
    if cold:
        times |= _cold_starts(data, options)
    yield table(
        {"Run": name}
        | {library: f"{seconds[library]:.2f} s" for library in ("tlframe", "hidimstat")}
        | {"Ratio": f"{seconds['tlframe'] / seconds['hidimstat']:.3f}"}
        for name, seconds in times.items()
    )
    if cold:
        spent = _fresh(workloads.floor, data)
        yield (
            f"With one job, {spent['total']:.2f} s is "
            f"{spent['total'] / (spent['fit'] + spent['predict']):.2f}× the floor: "
            f"{spent['fit']:.2f} s of fits, and {spent['predict']:.2f} s for "
            f"{spent['atoms']:.1f} predictions per row and feature."
        )


def _cold_starts(data: Data, options: Options) -> dict[str, dict[str, float]]:
    """With start and imports: with no compiled code on disk, and then with that run's."""

    def start(library: str) -> float:
        return stopwatch(partial(_fresh, workloads.cold, library, X, y, options.cores))

    # pip does this to what it installs, but a checkout may never have been compiled to bytecode.
    for package in ("tlframe", "tlframe_estimands", "tlframe_densities"):
        compileall.compile_dir(import_module(package).__path__[0], quiet=1)
    (X, y), rounds = data.load(), []
    for _ in range(options.repeats):
        with (
            tempfile.TemporaryDirectory() as folder,
            patch.dict(os.environ, TLFRAME_COMPILED=folder),
        ):
            rounds.append([start(each) for each in ("tlframe", "tlframe", "hidimstat")])
    first, second, peer = map(statistics.median, zip(*rounds, strict=True))
    return {
        "Cold, first run": {"tlframe": first, "hidimstat": peer},
        "Cold, second run": {"tlframe": second, "hidimstat": peer},
    }


def _usage(options: Options, cases: dict[str, tuple[Data, dict[str, Any]]]) -> str:
    used = {
        name: _fresh(workloads.usage, data, settings | {"n_jobs": options.cores})
        for name, (data, settings) in cases.items()
    }
    first = next(iter(used.values())).seconds
    return table(
        {
            "Case": name,
            "Table": f"{data.rows:,} × {data.columns}",
            "Seconds": f"{used[name].seconds:.1f}",
            "Times the first": f"{used[name].seconds / first:.2f}",
            "Peak GiB": f"{used[name].peak_gib:.2f}",
            "Compilations": used[name].compilations,
        }
        for name, (data, _) in cases.items()
    )


def _fresh(workload: Callable[..., T], *arguments: Any) -> T:
    """Run in a new interpreter, which inherits the pinned cores and the thread limits."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(workload, *arguments).result()


def _pin(cores: int) -> None:
    if _CORES:
        os.sched_setaffinity(0, _CORES[:cores])
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = str(cores)


def _hardware(cores: int) -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    libraries = [f"{name} {version(name)}" for name in ("tlframe", "jax", "xgboost", "hidimstat")]
    return (
        f"{models[0] if models else platform.machine()}, {cores} of {os.cpu_count()} cores"
        f"{'' if _CORES else ' (not pinned)'}, {memory:.0f} GiB, {platform.system()}. "
        f"Python {platform.python_version()}, {', '.join(libraries)}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; by default all")
    add("--bikes", metavar="PATH", help="hour.csv, of the UCI Bike Sharing data")
    add("--cores", type=int, choices=[1, 2], default=1, help="cores to pin to; default 1")
    add("--repeats", type=int, default=3, help="runs whose median is a warm time; default 3")
    add("--trial", action="store_true", help="tiny tables, to see that everything runs")
    given = parser.parse_args()
    names = given.parts or [name for name in PARTS if given.bikes or name not in _NEED_BIKES]
    for name in set(names) - set(PARTS):
        parser.error(f"unknown part {name!r}; choose from {', '.join(PARTS)}")
    if _NEED_BIKES & set(names) and not Path(given.bikes or "").is_file():
        parser.error("give the path of hour.csv as --bikes")
    options = Options(given.cores, 1 if given.trial else given.repeats, given.bikes, given.trial)
    _pin(options.cores)
    print(_hardware(options.cores), end="\n\n", flush=True)
    for name in names:
        section(name, PARTS[name].__doc__, PARTS[name](options))


if __name__ == "__main__":
    main()
