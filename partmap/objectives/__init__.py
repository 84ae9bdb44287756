"""What is minimized. To add an objective, subclass `Cut` in a module and list it here."""

from partmap.objectives.cut import Cut
from partmap.objectives.time import Time
from partmap.objectives.volume import Volume

OBJECTIVES: dict[str, type[Cut]] = {"cut": Cut, "volume": Volume, "time": Time}
