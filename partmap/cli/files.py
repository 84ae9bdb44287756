"""The flags that say how graphs are read and results written."""

import os
from dataclasses import dataclass
from typing import Annotated, Any

import partmap as pm
from partmap.cli.options import Json, option
from partmap.errors import InputError

Base = Annotated[
    int, option("The first block's number in assignment files: 1 for Fortran.", metavar="0|1")
]


def _parts(text: str | None) -> list[str] | None:
    if text is None:
        return None
    return [text] if os.path.exists(text) else [part.strip() for part in text.split(",")]


@dataclass
class Reading:
    format: Annotated[
        str | None,
        option(
            "The input's format: metis, chaco, scotch, dimacs, mtx, boeing, npz, npy, parquet, "
            "edgelist, edge-index, tntp, sif, gml, graphml, gexf, mesh, metis-mesh, openfoam, "
            "traffic, profile or ompi. Default: the file's content and name decide.",
            metavar="NAME",
        ),
    ] = None
    weight_column: Annotated[
        int | None, option("Which of several vertex weights to use, counting from 0.", metavar="I")
    ] = None
    header: Annotated[
        bool | None, option("Whether a table has a header.", "--header/--no-header")
    ] = None
    encoding: Annotated[
        str | None, option("The code page of the names in the file.", metavar="NAME")
    ] = None
    ncommon: Annotated[
        int | None, option("Join a mesh's cells that share this many nodes.", metavar="N")
    ] = None
    columns: Annotated[
        str | None,
        option(
            "The columns of an edge list's two ends and weight, by name or by number from 1.",
            metavar="FROM,TO[,W]",
        ),
    ] = None

    vertex_weights: Annotated[
        str | None,
        option("Each vertex's work: a mesh's cell fields, nodes, or files.", metavar="NAME[,NAME]"),
    ] = None
    vertex_sizes: Annotated[
        str | None, option("The data that moves with each vertex, likewise.", metavar="NAME")
    ] = None

    @property
    def files(self) -> list[str | None]:
        """The files of weights and sizes, which no output may replace."""
        from partmap.io.vertex_data import split_column

        parts = [*(_parts(self.vertex_weights) or []), *(_parts(self.vertex_sizes) or [])]
        return [path for path, _ in map(split_column, parts) if os.path.isfile(path)]

    def read(self, path: str | list[str]) -> "pm.Graph":
        columns = None if self.columns is None else [s.strip() for s in self.columns.split(",")]
        options: dict[str, Any] = vars(self) | {"columns": columns}
        options |= {name: _parts(options[name]) for name in ("vertex_weights", "vertex_sizes")}
        return pm.read_graph(path, **options)


@dataclass
class Writing:
    output: Annotated[
        str | None, option("Write each vertex's block here.", "-o", "--output", metavar="FILE")
    ] = None
    output_format: Annotated[
        str | None,
        option(
            "The output's format: plain, pairs, scotch, openfoam, or elements for a mesh's own "
            "numbers. Default: pairs if the input has ids, and otherwise plain.",
            metavar="NAME",
        ),
    ] = None
    base: Base = 0
    as_json: Json = False

    def check(self, inputs: list[str | None], *others: str | None) -> None:
        from partmap.checks import one_of
        from partmap.io.assignments import FORMATS, check_base
        from partmap.io.meshes.foam_constraints import check_decomposable

        one_of(self.output_format or FORMATS[0], "output format", FORMATS)
        check_base(self.base, self.output_format)
        if self.output is not None and self.output_format == "openfoam":
            check_decomposable(self.output)
        if self.as_json and "-" in (self.output, *others):
            raise InputError("--json needs standard output for itself, so name an output file")
        check_files([self.output, *others], inputs)

    def write(self, assignment: Any, graph: "pm.Graph") -> None:
        if self.output is not None:
            pm.write_assignment(self.output, assignment, graph, self.output_format, base=self.base)


def check_files(outputs: list[str | None], inputs: list[str | None]) -> None:
    from partmap.io.graphs.traffic import profile_files
    from partmap.io.meshes.openfoam import input_files
    from partmap.io.text.output import check_outputs

    profiles = [file for path in inputs if path for file in profile_files(path).values()]
    parts = [file for path in inputs if path for file in input_files(path)]
    check_outputs(outputs, [*inputs, *profiles, *parts])
