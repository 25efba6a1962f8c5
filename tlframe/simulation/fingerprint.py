"""A digest of settings that is the same in every process, and changes when they do."""

import inspect
import json
from collections.abc import Mapping, Set
from functools import partial
from hashlib import sha256
from types import CodeType
from typing import Any

import joblib
import numpy as np

import tlframe


def fingerprint(settings: object) -> str:
    """Digest nested values, estimators and functions.

    Pickles will not do: they hold a function by its name alone, and refuse a lambda. Here a
    function counts by its code, defaults and closure, though not by the globals that it reads.
    """
    return sha256(json.dumps(_describe(settings, ())).encode()).hexdigest()[:16]


def _describe(value: Any, parents: tuple[int, ...]) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if id(value) in parents:
        return "itself"
    within = partial(_describe, parents=(*parents, id(value)))
    if isinstance(value, list | tuple):
        return [within(each) for each in value]
    if isinstance(value, Mapping):
        return sorted(([str(key), within(each)] for key, each in value.items()), key=repr)
    if isinstance(value, Set):
        return sorted(map(within, value), key=repr)
    if isinstance(value, np.ndarray):
        return joblib.hash(value)
    if isinstance(value, partial):
        return within((value.func, value.args, value.keywords))
    if isinstance(value, CodeType):
        return within((value.co_code.hex(), value.co_consts, value.co_names))
    if isinstance(value, tlframe.Estimand):  # its private attributes differ in every process
        return within({key: each for key, each in vars(value).items() if key[0] != "_"})
    if inspect.isfunction(value):
        closure = inspect.getclosurevars(value).nonlocals
        constants = [None if each is value.__doc__ else each for each in value.__code__.co_consts]
        code = value.__code__.replace(co_consts=tuple(constants))  # without the docstring
        return within((code, value.__defaults__, value.__kwdefaults__, closure))
    if inspect.ismethod(value):
        return within((value.__func__, value.__self__))
    if inspect.isclass(value):
        return f"{value.__module__}.{value.__qualname__}"
    if inspect.ismodule(value):
        return value.__name__
    if hasattr(value, "__dict__"):
        return within((type(value), vars(value)))
    return repr(value)
