"""Pictures of results, with Matplotlib. Each function draws on given axes or new ones."""

from partmap.plot.results import loads, partition, timeline, traffic

__all__ = ["loads", "partition", "timeline", "traffic"]
