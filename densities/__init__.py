"""The density backends that come with tlframe. Importing this package registers them."""

from importlib import import_module
from pkgutil import iter_modules

from .auto import Auto
from .forest import Forest
from .kernel import Kernel
from .linear import Linear

__all__ = ["Auto", "Forest", "Kernel", "Linear"]

for _module in iter_modules(__path__):  # so that a new file needs no line here
    import_module(f".{_module.name}", __name__)
