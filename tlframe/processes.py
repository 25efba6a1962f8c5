"""Processes that take tasks off a run's threads.

On a small table the work is in many short calls, so threads mostly wait for the interpreter lock.
A process takes seconds to start, so none is waited for: a thread does its task itself unless a
process is ready.
"""

import os
import pickle
from collections.abc import Callable
from functools import cached_property, lru_cache
from multiprocessing.util import Finalize
from threading import Lock, Semaphore, get_ident
from time import monotonic
from typing import Any

from joblib import wrap_non_picklable_objects
from joblib.externals.loky import ProcessPoolExecutor

_IDLE_SECONDS = 300  # after which a process ends, as joblib's own do
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_FIRST = 100  # among finalisers, before those of the queues that the processes need
_KILL = {"wait": False, "kill_workers": True}
_POOL: list["Pool"] = []  # at most one, which later runs share
_LOCK = Lock()
if hasattr(os, "register_at_fork"):  # a forked child lacks the thread that serves the pool
    os.register_at_fork(after_in_child=_POOL.clear)


class Pool:
    def __init__(self, count: int) -> None:
        self.count, self._ready = count, Semaphore(0)
        self._used, self._busy = monotonic(), set[int]()  # the threads that await a result
        self._executor = ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, env=_ONE_THREAD)
        for _ in range(count):
            self._executor.submit(_load).add_done_callback(lambda _: self._ready.release())
        # A child of `multiprocessing` skips exit handlers, and would wait for these to idle out.
        self.end = Finalize(self, self._executor.shutdown, kwargs=_KILL, exitpriority=_FIRST)

    @property
    def idled_out(self) -> bool:
        return not self._busy and monotonic() > self._used + _IDLE_SECONDS

    def attempt(self, parcel: "Parcel", task: tuple[Any, ...]) -> list[Any]:
        """A list of the result, or an empty one if no process is ready or it failed there.

        What fails may be no more than pickling, and otherwise will fail again in the thread.
        """
        if not self._ready.acquire(blocking=False):
            return []
        self._busy.add(get_ident())
        try:
            return [self._executor.submit(_call, parcel.packed, task).result()]
        except Exception:
            parcel.failed = True
            return []
        finally:
            self._used = monotonic()
            self._busy.discard(get_ident())
            self._ready.release()


class Parcel:
    """A function with the arguments that its tasks share, pickled once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self.failed = function, False

    @cached_property
    def packed(self) -> bytes:
        return pickle.dumps(wrap_non_picklable_objects([self._function], keep_wrapper=False))


def pool(count: int) -> Pool:
    """The pool of at least so many processes, which is started if need be."""
    with _LOCK:
        if not running(count):
            stop()
            _POOL.append(Pool(count))
        return _POOL[0]


def running(count: int) -> bool:
    """Whether so many have been started, and have not since ended for want of work."""
    return any(each.count >= count and not each.idled_out for each in _POOL)


def stop() -> None:
    """End the processes, whatever they are doing."""
    while _POOL:
        _POOL.pop().end()


def _load() -> None:
    import xgboost  # noqa: F401

    import tlframe.fitting  # noqa: F401


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Callable[..., Any]:
    return pickle.loads(packed)[0]


def _call(packed: bytes, task: tuple[Any, ...]) -> Any:
    return _unpacked(packed)(*task)
