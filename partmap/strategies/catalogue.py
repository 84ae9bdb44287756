"""The mapping methods by name. To add one, write its job and list it here."""

from __future__ import annotations

import pkgutil
from dataclasses import dataclass
from typing import TYPE_CHECKING

from partmap.checks import one_of
from partmap.errors import CapabilityError
from partmap.machine import Machine

if TYPE_CHECKING:
    from partmap.multilevel.instance import Strategy

_ANY = ("tree", "mesh", "torus", "matrix")


@dataclass(frozen=True)
class Method:
    target: str  # imported on first use
    kinds: tuple[str, ...]  # of machine
    uses_backends: bool = False
    refines: bool = False  # unless the user says
    options: tuple[str, ...] = ()
    preset: str = "eco"  # unless the user says
    is_random: bool = False  # a baseline that must not give way to a better default order

    def load(self) -> Strategy:
        return pkgutil.resolve_name(f"partmap.strategies.{self.target}")


METHODS = {
    "multisection": Method("multisection:multisection", ("tree",), True, True),
    "placement": Method("placement:placement", _ANY, True, True),
    "core-tree": Method("core_tree:core_tree", ("tree",), options=("tree_volume",)),
    "som": Method(
        "som:som", ("mesh", "torus"), refines=True, options=("multilevel", "steps"), preset="fast"
    ),
    "block": Method("baselines:block", _ANY),
    "hash": Method("baselines:hashed", _ANY, is_random=True),
}


SINGLE_RUN = Method("single_run:single_run", ("tree",), True)
"""What `partition` does with a named backend."""


def choose_method(name: str | None, machine: Machine) -> str:
    """`name`, or the first method that serves the machine."""
    able = [known for known, method in METHODS.items() if machine.kind in method.kinds]
    if name is None:
        return able[0]
    name = one_of(name.replace("_", "-") if isinstance(name, str) else name, "method", METHODS)
    if name not in able:
        raise CapabilityError(
            f"the method {name} cannot map onto a {machine.kind} machine; "
            f"these can: {', '.join(able)}"
        )
    return name
