"""Get axes to draw on, and save them."""

from __future__ import annotations

from typing import Any

from partmap.errors import InputError, import_extra
from partmap.io.text.output import replacing
from partmap.io.text.source import PathLike, plain_suffix

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def axes(ax: Any, width: float = 6.4, height: float = 4.4) -> Any:
    if ax is not None:
        return ax
    pyplot = import_extra("matplotlib.pyplot", "plot")
    return pyplot.subplots(figsize=(width, height), layout="constrained")[1]


def literal(text: str) -> str:
    """A user's name, kept from being read as mathematics or hidden from a legend."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def prepare(path: PathLike) -> None:
    """Make sure that a picture can be saved as `path`, without a screen."""
    if plain_suffix(path) not in _SUFFIXES or not str(path).lower().endswith(_SUFFIXES):
        raise InputError(f"the picture {path} must end in one of {', '.join(_SUFFIXES)}")
    import_extra("matplotlib", "plot").use("agg")


def save(ax: Any, path: PathLike) -> None:
    with replacing(path) as scratch:
        ax.figure.savefig(scratch, dpi=130)
