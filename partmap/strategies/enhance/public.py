"""Where results pickled by partmap 0.1 look for their class."""

from partmap.metrics.predicted import EnhanceResult

__all__ = ["EnhanceResult"]
