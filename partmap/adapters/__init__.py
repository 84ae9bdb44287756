"""Partitioners behind one interface.

To add one, subclass `Adapter`, then call `partmap.register_backend` or declare an entry point in
the group ``partmap.backends``. `partmap.testing.check_backend` runs the conformance tests on it.
"""

from partmap.adapters.contract import Adapter, Capabilities, Request

__all__ = ["Adapter", "Capabilities", "Request"]
