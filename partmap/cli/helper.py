"""The process that solves for compiled programs. Its options are the command's flags, as text."""

import contextlib
import dataclasses
import gc
import typing
from typing import TYPE_CHECKING, Any

from partmap.cli import options as o
from partmap.cli.solving import Solving
from partmap.cli.target import Target
from partmap.errors import InputError
from partmap.tuning import compiled

if TYPE_CHECKING:
    from partmap.compiled.settings import Settings

_CHOICES = (
    "preset",
    "objective",
    "threads",
    "step_seconds",
    "step_bytes",
    "step_sends",
    "step_state",
)
_RULES = ["imbalance", "balance", "connected", "allow_empty", "least", "seed", "time_limit"]
_RULES += ["migration", "migration_limit", "steps"]
_TRUTHS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def read_options(options: dict[str, str]) -> "Settings":
    from partmap.checks import one_of, whole_number
    from partmap.compiled.settings import Settings
    from partmap.objectives import OBJECTIVES
    from partmap.tuning.presets import PRESETS

    of_machine = [field.name for field in dataclasses.fields(Target)]
    known = [name.replace("_", "-") for name in (*of_machine, *_CHOICES, *_RULES, "base")]
    texts = {
        one_of(name.replace("_", "-"), "option", known).replace("-", "_"): text
        for name, text in options.items()
    }
    solving = Solving(**_typed(Solving, texts))
    rules = {name: getattr(solving, name) for name in _RULES if name in texts}
    if "imbalance" in rules:
        rules["imbalance"] = _imbalances(solving.imbalance)
    if not 0 <= rules.get("least", 0) <= 1:
        raise InputError(f"least is a part of a share, from 0 to 1, and cannot be {solving.least}")
    return Settings(
        machine=Target(**_typed(Target, texts)).optional(),
        preset=one_of(texts.get("preset", compiled.PRESET), "preset", PRESETS),
        objective=one_of(solving.objective, "objective", OBJECTIVES)
        if "objective" in texts
        else None,
        step=solving.step(),
        threads=None if solving.threads is None else whole_number(solving.threads, "threads", 1),
        base=int(one_of(texts.get("base", "0"), "base", ("0", "1"))),
        rules=rules,
    )


def _imbalances(text: str) -> float | list[float]:
    """Users of METIS would write 1.03, which must not pass for 103%."""
    with contextlib.suppress(ValueError):
        if max(bounds := list(map(float, text.split(",")))) <= 1:
            return bounds if bounds[1:] else bounds[0]
    raise InputError(f"the option imbalance takes fractions such as 0.03 for 3%, not {text!r}")


def _typed(group: type, texts: dict[str, str]) -> dict[str, Any]:
    """The texts that are fields of a group of flags, each as its field's type."""
    values: dict[str, Any] = {}
    for name, hint in typing.get_type_hints(group).items():
        kind = o.kind_of(hint)
        try:
            if name in texts:
                values[name] = _TRUTHS[texts[name].lower()] if kind is bool else kind(texts[name])
        except (KeyError, ValueError):
            wanted = {bool: "true or false", int: "a whole number"}.get(kind, "a number")
            raise InputError(f"the option {name} must be {wanted}, not {texts[name]!r}") from None
    return values


if __name__ == "__main__":
    from partmap.compiled.solving import serve

    gc.set_threshold(100_000)  # as the command does, for the many objects that Numba loads
    serve(read_options)
