"""Run tasks through joblib, in order, with one thread each and a progress bar."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

T = TypeVar("T")


@cache
def _thread_pools(_modules: bool) -> ThreadpoolController:
    return ThreadpoolController()


def _pools() -> ThreadpoolController:
    # Finding the pools is slow. XGBoost, which is imported late, brings one of its own.
    return _thread_pools("xgboost" in sys.modules)


@contextmanager
def workers(n_jobs: int | None, total: int, progress: bool | str) -> Iterator["Workers"]:
    """Workers for `total` tasks. With `progress` "auto", only a person watching sees the bar."""
    notebook = "ipykernel" in sys.modules
    hidden = not (notebook or sys.stderr.isatty()) if progress == "auto" else not progress
    delay = 2 if progress == "auto" else 0
    # The matrices are small, and with one BLAS thread the numbers do not depend on n_jobs.
    with (
        _pools().limit(limits=1, user_api="blas"),
        tqdm(total=total, disable=hidden, delay=delay, leave=False, unit="step") as bar,
    ):
        yield Workers(n_jobs, bar)


class Workers:
    def __init__(self, n_jobs: int | None, bar: Any) -> None:
        self._n_jobs, self._bar = n_jobs, bar

    def map(self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]]) -> list[T]:
        """Threads share the data and the compiled code, unless a joblib backend is in force."""
        parallel = Parallel(self._n_jobs, prefer="threads", return_as="generator")
        several = effective_n_jobs(self._n_jobs) > 1
        results = []
        for result in parallel(delayed(_run)(function, task, several) for task in tasks):
            results.append(result)
            self._bar.update()
        return results


def _run(function: Callable[..., T], task: tuple[Any, ...], several: bool) -> T:
    if not several:
        return function(*task)
    with _pools().limit(limits=1):
        return function(*task)
