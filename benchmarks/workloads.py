"""What the speed benchmark times. Each workload runs in a process of its own.

Libraries are imported where they are used, so that a cold start pays for its own and no others.
"""

import contextlib
import io
import resource
import statistics
import sys
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from time import perf_counter, process_time
from typing import Any, NamedTuple

FOLDS = 5
DATASETS = 5
_YARDSTICKS = 5  # timings of the XGBoost fits, which can be over in a fifth of a second
_DETERMINED = (4, 6)  # positions among the features of hour.csv
NOT_FEATURES = ["instant", "dteday", "casual", "registered"]  # of the bike-sharing data


class Data(NamedTuple):
    """The bike-sharing file at `path`, a public `table`, or else design (b) at ρ = 0.5."""

    rows: int | None = 1000
    columns: int = 10  # beyond ten, the chain of correlations goes on with null features
    path: str | None = None
    table: str | None = None

    def load(self, dataset: int = 0) -> tuple[Any, Any]:
        """As arrays of floats, which is all that hidimstat takes."""
        import numpy as np
        import pandas as pd

        from tlframe.simulation import paper_design

        if self.table:
            X, y = public(self.table, self.rows)
            return X.to_numpy(float), y
        if self.path:
            table = pd.read_csv(self.path)
            table = table.sample(self.rows, random_state=0) if self.rows else table
            X = table.drop(columns=[*NOT_FEATURES, "cnt"])
            return X.to_numpy(float), table["cnt"].to_numpy(float)
        assert self.rows, "only a file has a size of its own"
        X, y, _ = paper_design("b", 0.5).draw(dataset, self.rows)
        rng, chain = np.random.default_rng(0), {"x10": X.pop("x10")}
        for j in range(11, self.columns + 1):
            chain[f"x{j}"] = 0.5 * chain[f"x{j - 1}"] + rng.normal(0, 0.75**0.5, self.rows)
        return X.join(pd.DataFrame(chain)).to_numpy(), np.asarray(y)


def public(name: str, rows: int | None) -> tuple[Any, Any]:
    """The first so many rows of a public table, in an order that is random but always the same."""
    import numpy as np

    from .public_data import load

    X, y = load(name)
    chosen = np.random.default_rng(0).permutation(len(y))[:rows]
    return X.iloc[chosen].reset_index(drop=True), y[chosen]


class Usage(NamedTuple):
    """What one first fit in a process took."""

    seconds: float
    peak_gib: float
    compilations: int  # or programs found compiled on disk


def beside_hidimstat(data: Data, jobs: int, repeats: int) -> dict[str, float]:
    """Warm seconds for the CPI of all features, by each library."""

    def race(dataset: int) -> dict[str, float]:
        X, y = data.load(dataset)
        return _race({name: partial(f, X, y, n_jobs=jobs) for name, f in _FITS.items()}, repeats)

    if data.table:
        return race(0)
    if data.path:  # hidimstat takes minutes here, so it warms up on a few rows and is timed once
        X, y = data.load()
        _hidimstat(*Data(rows=100).load(), jobs)
        _tlframe(X, y, n_jobs=jobs)
        return {name: stopwatch(partial(fit, X, y, n_jobs=jobs)) for name, fit in _FITS.items()}
    # What the densities find varies between data sets, so average over several.
    times = [race(dataset) for dataset in range(DATASETS)]
    return {name: statistics.mean(each[name] for each in times) for name in _FITS}


def cold(library: str, X: Any, y: Any, jobs: int) -> None:
    """One fit, for the caller to time with the interpreter's start and the imports.

    It is handed the arrays, since to draw them would make the peer import tlframe.
    """
    _FITS[library](X, y, n_jobs=jobs)


def floor(data: Data) -> dict[str, float]:
    """Of one warm fit: its seconds, those inside the learner, and predictions a row and feature."""
    from xgboost import XGBRegressor

    spent = dict.fromkeys(("fit", "predict", "predictions"), 0.0)

    class Timed(XGBRegressor):
        def fit(self, X: Any, y: Any, *, sample_weight: Any = None) -> Any:
            spent["fit"] += stopwatch(partial(super().fit, X, y, sample_weight=sample_weight))
            return self

        def predict(self, X: Any) -> Any:
            start = perf_counter()
            prediction = super().predict(X)
            spent["predict"] += perf_counter() - start
            spent["predictions"] += len(prediction)
            return prediction

    X, y = data.load()
    _tlframe(X, y)
    total = stopwatch(partial(_tlframe, X, y, learner=Timed()))
    return spent | {"total": total, "atoms": spent["predictions"] / X.size}


def variants(data: Data, settings: Mapping[str, dict[str, Any]], repeats: int) -> dict[str, float]:
    """Warm seconds under each of the settings. "NAME_derived" is NAME without its influence."""
    import tlframe
    from tlframe.registry import lookup

    for name in ("cpi", "loco", "permutation"):
        _declare(tlframe.estimand(f"{name}_derived"), lookup("estimand", name))
    X, y = data.load()
    return _race(
        {name: partial(_tlframe, X, y, **each) for name, each in settings.items()}, repeats
    )


def usage(data: Data, settings: dict[str, Any]) -> Usage:
    """Time, peak resident memory and compilations of the first fit in a process."""
    import jax.monitoring

    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, duration_secs, **_: events.append(event)
    )
    seconds = stopwatch(partial(_tlframe, *data.load(), **settings))
    lowered = events.count("/jax/core/compile/jaxpr_to_mlir_module_duration")
    return Usage(seconds, _peak_gib(), lowered)


def prepared_peak(data: Data, features: list[str]) -> float:
    """Peak GiB for CPI and then LOCO of one prepared table."""
    from xgboost import XGBRegressor

    import tlframe

    X, y = data.load()
    prepared = tlframe.prepare(X, y, learner=XGBRegressor(), folds=FOLDS, progress=False)
    with warnings.catch_warnings(action="ignore", category=tlframe.TlframeWarning):
        for estimand in ("cpi", "loco"):
            _complete(prepared.estimate(estimand, features=features).to_frame())
    return _peak_gib()


def _peak_gib() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**30 if sys.platform == "darwin" else 2**20)


def defaults(name: str, rows: int) -> tuple[float, float, float]:
    """CPU seconds of a warm default fit, and of five XGBoost fits; the share that converged."""
    import numpy as np
    import pandas as pd
    from xgboost import XGBRegressor

    X, y = public(name, rows)
    design, fold = pd.get_dummies(X).to_numpy(float), np.arange(len(y)) % FOLDS
    _warm_up(X, y)
    start = process_time()
    converged = _tlframe(X, y, learner="auto")["converged"].mean()
    ours = process_time() - start

    def yardstick() -> float:
        start = process_time()
        for k in range(FOLDS):
            XGBRegressor(n_jobs=1).fit(design[fold != k], y[fold != k])
        return process_time() - start

    return ours, statistics.median(yardstick() for _ in range(_YARDSTICKS)), converged


def in_parallel(name: str, rows: int, repeats: int) -> tuple[float, float, bool]:
    """Warm seconds of a default fit with one job and with two, and whether they are identical."""
    X, y = public(name, rows)
    frames = {}

    def fit(jobs: int) -> None:
        frames[jobs] = _tlframe(X, y, learner="auto", n_jobs=jobs)

    seconds = _race({"one": partial(fit, 1), "two": partial(fit, 2)}, repeats)
    return seconds["one"], seconds["two"], frames[1].equals(frames[2])


def second_question(name: str, rows: int) -> tuple[float, float]:
    """CPU seconds for CPI and then for LOCO, of one prepared table, with all defaults."""
    import tlframe

    X, y = public(name, rows)
    _warm_up(X, y)
    prepared, seconds = tlframe.prepare(X, y, progress=False), []
    for estimand in ("cpi", "loco"):
        start = process_time()
        with warnings.catch_warnings(action="ignore", category=tlframe.TlframeWarning):
            _complete(prepared.estimate(estimand).to_frame())
        seconds.append(process_time() - start)
    return seconds[0], seconds[1]


def cached(name: str, rows: int, folder: str) -> tuple[float, str]:
    """CPU seconds of the first fit in a process, with all defaults and a cache; and its table."""
    import tlframe

    X, y = public(name, rows)
    _ = tlframe.fit  # so that the imports are not timed
    start = process_time()
    frame = _tlframe(X, y, learner="auto", cache=folder)
    return process_time() - start, frame.to_csv()


def beside_cpi(estimand: str, data: Data) -> tuple[float, float]:
    """Seconds for that estimand and for CPI, with all defaults."""
    X, y = data.load()
    _warm_up(X, y)
    # The other columns determine `holiday` and `workingday`, so those have no curve.
    features = [j for j in range(X.shape[1]) if estimand != "curve" or j not in _DETERMINED]
    fit = partial(_tlframe, X, y, learner="auto", features=features)
    one, other = (partial(fit, estimand=each) for each in (estimand, "cpi"))
    return stopwatch(one), stopwatch(other)


def _warm_up(X: Any, y: Any) -> None:
    """Compile for the table's kinds of column, and import what the default fits need."""
    _tlframe(X[:300], y[:300], learner="linear", density="linear", folds=2)


def _tlframe(X: Any, y: Any, **settings: Any) -> Any:
    from xgboost import XGBRegressor

    import tlframe

    defaults: dict[str, Any] = {"learner": XGBRegressor(), "folds": FOLDS, "progress": False}
    with warnings.catch_warnings(action="ignore", category=tlframe.TlframeWarning):
        return _complete(tlframe.fit(X, y, **defaults | settings).to_frame())


def _complete(frame: Any) -> Any:
    """A feature that fails is quick, and must not pass for a fast one."""
    failed = frame[frame["estimate"].isna()]
    if len(failed):
        raise RuntimeError(f"{len(failed)} estimates failed: {failed['note'].iloc[0]}")
    return frame


def _hidimstat(X: Any, y: Any, n_jobs: int) -> Any:
    from hidimstat import CFICV
    from sklearn.model_selection import KFold
    from xgboost import XGBRegressor

    folds = KFold(FOLDS, shuffle=True, random_state=0)
    peer = CFICV(XGBRegressor(), folds, random_state=0, n_jobs=n_jobs)
    with contextlib.redirect_stderr(io.StringIO()):  # its progress bars and warnings
        return peer.fit_importance(X, y)


_FITS: dict[str, Callable[..., Any]] = {"tlframe": _tlframe, "hidimstat": _hidimstat}


def _declare(register: Callable[..., Any], functional: Callable[[Any], Any]) -> None:
    register(lambda P: functional(P))


def _race(calls: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """Median seconds after a warm-up. The calls take turns, so drift affects them alike."""
    rounds = [[stopwatch(call) for call in calls.values()] for _ in range(1 + repeats)]
    return dict(zip(calls, map(statistics.median, zip(*rounds[1:], strict=True)), strict=True))


def stopwatch(call: Callable[[], Any]) -> float:
    """The seconds that a call takes."""
    start = perf_counter()
    call()
    return perf_counter() - start
