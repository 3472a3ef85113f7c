"""Fast ensemble empirical mode decomposition, and stroke volume from a breathing belt."""

import lazy_loader

from gpuemd import _moved, needs
from gpuemd._version import __version__  # noqa: F401

# __init__.pyi lists the public names. They load on first use, which keeps the import instant.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = needs.naming_packages()(__getattr__)
__all__ = [name for name in __all__ if name != "__version__"]
_moved.install()
