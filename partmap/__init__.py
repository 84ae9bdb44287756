"""Place computations on parallel machines.

The public names are those in ``__init__.pyi``. Each is imported on first use, so that the command
and its workers start quickly.
"""

import lazy_loader

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
