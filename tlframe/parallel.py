"""Run tasks through joblib, in order, with one thread each and a progress bar."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar
from uuid import uuid4

from joblib import Parallel, delayed, effective_n_jobs
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from .errors import TlframeError

T = TypeVar("T")
_WANTED: dict[str, bool] = {}  # for each run that this process began, whether it still is
_THREAD = threading.local()


@contextmanager
def workers(n_jobs: int | None, total: int, progress: bool | str) -> Iterator["Workers"]:
    """Workers for `total` tasks. With `progress` "auto", only a person watching sees the bar."""
    notebook = "ipykernel" in sys.modules
    hidden = not (notebook or sys.stderr.isatty()) if progress == "auto" else not progress
    delay, run = 2 if progress == "auto" else 0, uuid4().hex
    _WANTED[run] = True
    try:
        # The matrices are small, and with one BLAS thread the numbers do not depend on n_jobs.
        with (
            _pools().limit(limits=1, user_api="blas"),
            tqdm(total=total, disable=hidden, delay=delay, leave=False, unit="step") as bar,
        ):
            yield Workers(n_jobs, bar, run)
    except BaseException:
        _WANTED[run] = False  # threads cannot be killed, so they look here
        raise
    del _WANTED[run]


class Workers:
    def __init__(self, n_jobs: int | None, bar: Any, run: str) -> None:
        self._n_jobs, self._bar, self._run = n_jobs, bar, run

    def map(
        self, function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], most: int | None = None
    ) -> list[T]:
        """Threads share the data and the compiled code, unless a joblib backend is in force."""
        count = effective_n_jobs(self._n_jobs)
        try:
            n_jobs = most if most and most < count else self._n_jobs
            parallel = Parallel(n_jobs, prefer="threads", return_as="generator")
        except ValueError as error:
            raise TlframeError(f"{error}. Use joblib's threading, loky or dask backend.") from None
        context, results = (self._run, get_config()) if count > 1 else None, []
        for result in parallel(delayed(_run)(function, task, context) for task in tasks):
            results.append(result)
            self._bar.update()
        return results


def checkpoint() -> None:
    """End this thread's task if its run was interrupted or has failed."""
    if not _WANTED.get(getattr(_THREAD, "run", ""), True):
        raise CancelledError


def _run(
    function: Callable[..., T], task: tuple[Any, ...], context: tuple[str, dict[str, Any]] | None
) -> T:
    if context is None:
        return function(*task)
    _THREAD.run, configuration = context
    # BLAS has one limit for a whole process, which the caller's process has already set.
    pools = _pools().select(user_api="openmp") if _THREAD.run in _WANTED else _pools()
    try:
        with pools.limit(limits=1), config_context(**configuration):
            return function(*task)
    finally:
        _THREAD.run = ""


def _pools() -> ThreadpoolController:
    # Finding the pools is slow. XGBoost, which is imported late, brings one of its own.
    return _found_pools("xgboost" in sys.modules)


@cache
def _found_pools(_with_xgboost: bool) -> ThreadpoolController:
    return ThreadpoolController()
