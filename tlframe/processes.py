"""Processes that take tasks off a run's threads.

On a small table the work is in many short calls, so threads mostly wait for the interpreter lock.
A process takes seconds to start, so none is waited for: a thread does its task itself unless a
process is ready.
"""

import pickle
from collections.abc import Callable
from functools import cached_property, lru_cache
from threading import Lock, Semaphore
from typing import Any

from joblib import wrap_non_picklable_objects
from joblib.externals.loky import ProcessPoolExecutor

_IDLE_SECONDS = 300  # after which a process ends, as joblib's own do
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
_POOL: list["Pool"] = []  # at most one, which later runs share
_LOCK = Lock()


class Pool:
    def __init__(self, count: int) -> None:
        self.count, self._ready = count, Semaphore(0)
        self._executor = ProcessPoolExecutor(count, timeout=_IDLE_SECONDS, env=_ONE_THREAD)
        for _ in range(count):
            self._executor.submit(_load).add_done_callback(lambda _: self._ready.release())

    def attempt(self, parcel: "Parcel", task: tuple[Any, ...]) -> list[Any]:
        """A list of the result, or an empty one if no process is ready or it failed there.

        What fails may be no more than pickling, and otherwise will fail again in the thread.
        """
        if not self._ready.acquire(blocking=False):
            return []
        try:
            return [self._executor.submit(_call, parcel.packed, task).result()]
        except Exception:
            parcel.failed = True
            return []
        finally:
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
        if not (_POOL and _POOL[0].count >= count):
            stop()
            _POOL.append(Pool(count))
        return _POOL[0]


def stop() -> None:
    """End the processes, whatever they are doing."""
    while _POOL:
        _POOL.pop()._executor.shutdown(wait=False, kill_workers=True)


def _load() -> None:
    import xgboost  # noqa: F401

    import tlframe.fitting  # noqa: F401


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Callable[..., Any]:
    return pickle.loads(packed)[0]


def _call(packed: bytes, task: tuple[Any, ...]) -> Any:
    return _unpacked(packed)(*task)
