"""Pictures of results, with Matplotlib. Each function draws on given axes or new ones."""

from partmap.plot.nodes import node
from partmap.plot.results import loads, partition, timeline, traffic
from partmap.plot.step import step_time

__all__ = ["loads", "node", "partition", "step_time", "timeline", "traffic"]
