"""Run tasks through joblib, in order, with one thread each and a progress bar."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache
from time import monotonic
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
_QUIET_SECONDS = 2  # a bar for less would only flicker


def shows_progress(progress: bool | str) -> bool:
    """With "auto", only a person who is watching sees a bar."""
    if sys.stderr is None:  # as in a program with no console
        return False
    return (
        ("ipykernel" in sys.modules or sys.stderr.isatty())
        if progress == "auto"
        else bool(progress)
    )


@contextmanager
def workers(n_jobs: int | None, progress: bool | str) -> Iterator["Workers"]:
    run = uuid4().hex
    _WANTED[run] = True
    try:
        # The matrices are small, and with one BLAS thread the numbers do not depend on n_jobs.
        with _pools().limit(limits=1, user_api="blas"):
            yield Workers(n_jobs, progress, run)
    except BaseException:
        _WANTED[run] = False  # threads cannot be killed, so they look here
        raise
    del _WANTED[run]


class Workers:
    def __init__(self, n_jobs: int | None, progress: bool | str, run: str) -> None:
        self._n_jobs, self._run, self._shown = n_jobs, run, shows_progress(progress)
        self._quiet_until = monotonic() + (_QUIET_SECONDS if progress == "auto" else 0)

    def map(
        self,
        stage: str,
        function: Callable[..., T],
        tasks: Sequence[tuple[Any, ...]],
        most: int | None = None,
    ) -> list[T]:
        """The results in order, from at most `most` workers.

        Each stage has a bar of its own, since only steps of one kind foretell the time left.
        Threads share the data and the compiled code, unless a joblib backend is in force.
        """
        count = effective_n_jobs(self._n_jobs)
        try:
            n_jobs = most if most and most < count else self._n_jobs
            parallel = Parallel(n_jobs, prefer="threads", return_as="generator", batch_size=1)
        except ValueError as error:
            raise TlframeError(f"{error}. Use joblib's threading, loky or dask backend.") from None
        context = (self._run, get_config()) if count > 1 else None
        results = parallel(delayed(_run)(function, task, context) for task in tasks)
        if not (self._shown and tasks):
            return list(results)
        delay = max(self._quiet_until - monotonic(), 0)
        return list(tqdm(results, stage, len(tasks), leave=False, delay=delay, smoothing=0))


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
