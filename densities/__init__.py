"""The density backends that come with tlframe. Importing this package registers them."""

from .auto import Auto
from .forest import Forest
from .kernel import Kernel
from .linear import Linear

__all__ = ["Auto", "Forest", "Kernel", "Linear"]
