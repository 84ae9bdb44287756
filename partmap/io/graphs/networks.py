"""TNTP's road networks and Cytoscape's SIF, each rewritten as the edge list that it is."""

from __future__ import annotations

import re
from collections.abc import Sequence

from partmap.graph import Graph
from partmap.io.graphs import edge_lists
from partmap.io.graphs.matrices import check_rows
from partmap.io.text.output import quoted
from partmap.io.text.rows import is_filled
from partmap.io.text.source import Source
from partmap.io.text.table import Table

_TAG = re.compile(rb"^[ \t]*<([^>\n]*)>[ \t]*(\d{0,18}).*", re.M)
# The order of a link's fields is part of the format, and the files' own titles for them vary.
_LINK = "init_node term_node capacity length free_flow_time b power speed toll link_type"


def read_tntp(source: Source, columns: Sequence[str | int] | None = None) -> Graph:
    counts = {tag.upper(): int(n) for tag, n in _TAG.findall(source.text) if n}
    if b"NUMBER OF LINKS" not in counts:
        raise source.error(
            "this TNTP file has no <NUMBER OF LINKS>, so it is no network but may hold trips, "
            "nodes or flows; name the file that ends in _net.tntp"
        )
    last = list(_TAG.finditer(source.text))[-1].end()
    links = re.sub(rb"~.*", b"", source.text[last:]).replace(b";", b" ")
    links = _with_gaps_filled(links)
    source.text = b"\n" * source.text.count(b"\n", 0, last) + links.replace(b"\t", b" ")
    table = Table(source, False, start=0)
    if len(table) != counts[b"NUMBER OF LINKS"]:
        cause = f"TNTP's header claims {counts[b'NUMBER OF LINKS']} links, but it has {len(table)}"
        raise source.error(cause)
    table.header = [*_LINK.split(), *[""] * table.width][: table.width]
    with source.blamed():
        check_rows(n := counts.get(b"NUMBER OF NODES", 0), len(table))
    if (
        table.width > 1
        and len(table)
        and any(table.values[table.column(i)].max() > n for i in (0, 1))
    ):
        n = 0  # its nodes keep the numbers of a larger map
    graph = edge_lists.from_table(table, True, columns or (1, 2), n, base=1)
    graph.reading = f"TNTP network as an {graph.reading}"
    return graph


def _with_gaps_filled(links: bytes) -> bytes:
    """Two tabs in a row are an empty field, unless that line has all its fields anyway."""
    lines = links.split(b"\n")
    width = max(len(line.split()) for line in lines)
    gap = re.compile(rb"\t *(?=\t)")
    return b"\n".join(
        gap.sub(b"\tempty", line.strip()) if len(line.split()) < width else line for line in lines
    )


def read_sif(source: Source) -> Graph:
    """A line is a node, the kind of its links, and any number of nodes that they lead to."""
    # Where there is any tab, names may hold blanks.
    separator, rows = "\t" if b"\t" in source.text else None, ["source,target"]
    for number, line in enumerate(source.lines(), 1):
        fields = [field.strip() for field in line.split(separator) if field.strip()]
        if not is_filled(line):
            continue
        if len(fields) == 2:
            raise source.error("a line of SIF is a node, a relation and nodes, or one node", number)
        with source.blamed(number):  # a loop keeps its vertex
            rows += [f"{quoted(fields[0])},{quoted(head)}" for head in fields[2:] or fields[:1]]
    table = Table(source.rendered("\n".join(rows).encode()), True, start=1, separator=",")
    graph = edge_lists.from_table(table, True, (1, 2))
    graph.reading = "SIF network, an edge's weight counts its relations"
    return graph
