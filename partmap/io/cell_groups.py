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


def label_of(table: Table, column: int, cells: m.CellData) -> str | None:
    """The label of the cells that a column's heading stands for, if they have one."""
    labels = HEADINGS[bare((table.header or [])[column])]
    return next((own for own in labels if any(key.startswith(own) for key in cells.fields)), None)


def group_rows(table: Table, column: int, cells: m.CellData) -> Array:
    """The row of each cell, in a table with a row for each group."""
    heading, fields = bare((table.header or [])[column]), table.column(column)
    if (label := label_of(table, column, cells)) is None:
        raise table.source.error(f"it has a row for each {heading}, but the graph's file has none")
    if label not in cells.fields:
        return _set_rows(table, column, cells)
    known = _KINDS if label == m.KINDS else cells.names.get(label, {})
    groups = np.ravel(cells.fields[label]())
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


def _set_rows(table: Table, column: int, cells: m.CellData) -> Array:
    """Sets may overlap. A cell then takes the first row whose set it is in."""
    fields = table.column(column)
    which, words = table.names(fields, "the set")
    keys = [m.set_label(words[i]) for i in which]
    is_unknown = np.array([key not in cells.fields for key in keys])
    table.refuse(fields, is_unknown, lambda text: f"the mesh has no set of elements {text}")
    members = np.column_stack([cells.fields[key]() == 1 for key in keys])
    if (cell := first_true(members.sum(axis=1) == 0)) is not None:
        raise table.source.error(f"it has no row for the set of cell {cell}")
    return members.argmax(axis=1)


def _code(word: str, known: dict[str, int]) -> float:
    codes = {name.casefold(): code for name, code in known.items()}
    if word.casefold() in codes:
        return codes[word.casefold()]
    return float(word) if word.removesuffix(".0").isdecimal() and known is not _KINDS else np.nan


def _titles(codes: Array, known: dict[str, int]) -> list[str]:
    names = {code: name for name, code in reversed(known.items())}
    return [names.get(code, f"{code:g}") for code in codes.tolist()]
