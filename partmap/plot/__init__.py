"""Pictures of results, with Matplotlib. Each function draws on given axes or new ones."""

from partmap.plot.results import loads, partition, timeline, traffic
from partmap.plot.step import step_time

__all__ = ["loads", "partition", "step_time", "timeline", "traffic"]
