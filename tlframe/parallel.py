"""Run tasks through joblib, in order, with one thread each and a progress bar."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import lru_cache, partial
from time import monotonic
from typing import Any, TypeVar
from uuid import uuid4

from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from . import processes
from .errors import TlframeError

T = TypeVar("T")
_WANTED: dict[str, bool] = {}  # for each run that this process began, whether it still is
_THREAD = threading.local()
_BAR_SECONDS = 2  # a bar for less would only flicker
_PROCESS_SECONDS = 1  # a shorter run would be over before a process had started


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
def workers(n_jobs: int | None, most_processes: int, progress: bool | str) -> Iterator["Workers"]:
    run = uuid4().hex
    _WANTED[run] = True
    try:
        # The matrices are small, and with one BLAS thread the numbers do not depend on n_jobs.
        with _pools(len(sys.modules)).limit(limits=1, user_api="blas"):
            yield Workers(n_jobs, most_processes, progress, run)
    except BaseException:
        _WANTED[run] = False  # threads cannot be killed, so they look here
        processes.stop()
        raise
    del _WANTED[run]


class Workers:
    """Threads, helped by processes, unless a joblib backend is in force."""

    def __init__(
        self, n_jobs: int | None, most_processes: int, progress: bool | str, run: str
    ) -> None:
        self._n_jobs, self._run, self._progress = n_jobs, run, progress
        self._count, self._start = effective_n_jobs(n_jobs), monotonic()
        # A backend that the user chose is the same whatever is preferred.
        backends = {type(get_active_backend(prefer=each)[0]) for each in ("threads", "processes")}
        self._processes = min(self._count - 1, most_processes) if len(backends) > 1 else 0

    def map(
        self,
        stage: str,
        function: Callable[..., T],
        tasks: Sequence[tuple[Any, ...]],
        most: int | None = None,
    ) -> list[T]:
        """The results in order, from at most `most` workers.

        Each stage has a bar of its own, since only steps of one kind foretell the time left.
        """
        try:
            n_jobs = most if most and most < self._count else self._n_jobs
            parallel = Parallel(n_jobs, prefer="threads", return_as="generator", batch_size=1)
        except ValueError as error:
            raise TlframeError(f"{error}. Use joblib's threading, loky or dask backend.") from None
        if self._count > 1:
            _pools(modules := len(sys.modules))  # now, while no worker is loading a library
            function = partial(_as_worker, function, self._run, modules, get_config())
        if self._processes:
            function = partial(self._helped, function, processes.Parcel(function))
        results = parallel(delayed(function)(*task) for task in tasks)
        if not (tasks and shows_progress(self._progress)):
            return list(results)
        delay = max(self._start + _BAR_SECONDS - monotonic(), 0) if self._progress == "auto" else 0
        return list(tqdm(results, stage, len(tasks), leave=False, delay=delay, smoothing=0))

    def _helped(self, function: Callable[..., T], parcel: processes.Parcel, *task: Any) -> T:
        lasts = monotonic() > self._start + _PROCESS_SECONDS
        wanted = (lasts or processes.running(self._processes)) and not parcel.failed
        found = processes.pool(self._processes).attempt(parcel, task) if wanted else []
        return found[0] if found else function(*task)


def checkpoint() -> None:
    """End this thread's task if its run was interrupted or has failed."""
    if not _WANTED.get(getattr(_THREAD, "run", ""), True):
        raise CancelledError


def _as_worker(
    function: Callable[..., T], run: str, modules: int, configuration: dict[str, Any], *task: Any
) -> T:
    _THREAD.run = run
    # BLAS has one limit for a whole process, which the caller's process has already set.
    here = run in _WANTED
    pools = _pools(modules).select(user_api="openmp") if here else _pools(len(sys.modules))
    try:
        with pools.limit(limits=1), config_context(**configuration):
            return function(*task)
    finally:
        _THREAD.run = ""


@lru_cache(maxsize=8)
def _pools(_modules: int) -> ThreadpoolController:
    """Finding the thread pools is slow, and only an import can bring a new one."""
    return ThreadpoolController()
