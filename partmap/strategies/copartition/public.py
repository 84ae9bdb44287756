"""Where results pickled by partmap 0.1 look for their class."""

from partmap.result import RepartitionResult

__all__ = ["RepartitionResult"]
