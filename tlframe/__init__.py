"""Variable importance with confidence intervals, by targeted learning."""

import gc
import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .checks import check_density, check_estimand, check_influence
    from .errors import TlframeError, TlframeWarning
    from .fitting import fit, prepare
    from .law.estimands import Estimand, estimand
    from .law.operations import Law
    from .nuisance.densities import Conditional, Sample, density, slices
    from .registry import registered
    from .results.result import Result
    from .results.storage import load
    from .selector import Selector
    from .simulation.auditing import audit

__all__ = [
    "Conditional",
    "Estimand",
    "Law",
    "Result",
    "Sample",
    "Selector",
    "TlframeError",
    "TlframeWarning",
    "audit",
    "check_density",
    "check_estimand",
    "check_influence",
    "density",
    "estimand",
    "fit",
    "load",
    "prepare",
    "registered",
    "slices",
]
__version__ = "0.2.0"

# Names load on first use, so that `tlframe --help` does not wait for JAX.
_HOMES = {
    "errors": ("TlframeError", "TlframeWarning"),
    "registry": ("registered",),
    "results.result": ("Result",),
    "results.storage": ("load",),
    "law.estimands": ("Estimand", "estimand"),
    "law.operations": ("Law",),
    "nuisance.densities": ("Conditional", "Sample", "density", "slices"),
    "checks": ("check_density", "check_estimand", "check_influence"),
    "fitting": ("fit", "prepare"),
    "selector": ("Selector",),
    "simulation.auditing": ("audit",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(_load(home), name)
    if name == "simulation":
        return _load(name)
    raise AttributeError(f"module 'tlframe' has no attribute {name!r}")


def _load(module: str) -> ModuleType:
    """Imports make many objects and free few, so searching them for garbage only costs time."""
    name = f"{__name__}.{module}"
    if name in sys.modules or not gc.isenabled():
        return import_module(name)
    gc.disable()
    try:
        return import_module(name)
    finally:
        if not gc.get_freeze_count():  # this files them as old, and leaves nothing frozen
            gc.freeze()
            gc.unfreeze()
        gc.enable()


def __dir__() -> list[str]:
    return list(__all__)
