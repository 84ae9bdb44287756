"""Weights that are listed for each block, material or kind of cell."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array, first_true
from partmap.io.meshes import mesh as m
from partmap.io.text.table import Table
from partmap.names import bare

# Each heading, and the labels of the cells that it may stand for.
HEADINGS = {"block": [m.BLOCKS], "material": [m.MATERIALS, m.BLOCKS], "kind": [m.KINDS]}
_KINDS = {word: code for code, shape in m.SHAPES.items() for word in (shape.one, shape.many)}
_KINDS |= {"tri": m.TRIANGLE, "quad": m.QUAD, "tet": m.TETRA, "tetra": m.TETRA}
_KINDS |= {"hex": m.HEXAHEDRON, "wedge": m.WEDGE}


def group_rows(table: Table, column: int, cells: m.CellData) -> Array:
    """The row of each cell, in a table with a row for each group."""
    heading = bare((table.header or [])[column])
    label = next((label for label in HEADINGS[heading] if label in cells.fields), None)
    if label is None:
        raise table.source.error(f"it has a row for each {heading}, but the graph's file has none")
    known = _KINDS if label == m.KINDS else cells.names.get(label, {})
    groups, fields = np.ravel(cells.fields[label]()), table.column(column)
    which, words = table.names(fields, f"the {heading}")
    codes = np.array([_code(word, known) for word in words])[which]
    choices = ", ".join(_titles(np.unique(groups[groups == groups])[:20], known))
    table.refuse(
        fields, np.isnan(codes), lambda text: f"{text} is no {heading}; there are {choices}"
    )
    is_first = np.isin(np.arange(len(codes)), np.unique(codes, return_index=True)[1])
    table.refuse(fields, ~is_first, lambda text: f"the {heading} {text} appears twice")
    rows = m.by_number(groups, codes, np.arange(len(codes))[:, None])[:, 0]
    if (cell := first_true(np.isnan(rows))) is not None:
        if np.isnan(groups[cell]):
            raise table.source.error(f"cell {cell} of the mesh has no {heading}")
        raise table.source.error(
            f"it has no row for the {heading} {_titles(groups[[cell]], known)[0]}"
        )
    return rows.astype(np.int64)


def _code(word: str, known: dict[str, int]) -> float:
    codes = {name.casefold(): code for name, code in known.items()}
    if word.casefold() in codes:
        return codes[word.casefold()]
    return float(word) if word.removesuffix(".0").isdecimal() and known is not _KINDS else np.nan


def _titles(codes: Array, known: dict[str, int]) -> list[str]:
    names = {code: name for name, code in reversed(known.items())}
    return [names.get(code, f"{code:g}") for code in codes.tolist()]
