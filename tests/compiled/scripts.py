"""The lines that script.c obeys, and what it then says."""

import os
from collections import namedtuple
from pathlib import Path

import numpy as np
from calls import HERE, SANITIZERS, STRICT, compiled, package
from support import run

Said = namedtuple("Said", "status message values")
_TYPES = {"int32": 1, "int64": 2, "float64": 3}


def array(name, values):
    values = np.ravel(values)
    return ["array", name, _TYPES[values.dtype.name], len(values), *values]


def option(name, value):
    return ["option", name, value]


def figure(name):
    return ["figure", name]


def call(function, k, parts):
    parts = np.full(parts, -7) if isinstance(parts, int) else parts
    return [function, k, len(parts), *parts]


def rows(graph, start=0, stop=None, base=0):
    xadj = graph.xadj[start : None if stop is None else stop + 1]
    adjncy = graph.adjncy[xadj[0] : xadj[-1]]
    return [array("xadj", xadj - xadj[0] + base), array("adjncy", adjncy + base)]


def obeyed(*ranks, launcher=(), flags=(), **variables):
    """For each rank's lines, what it says."""
    program = compiled(HERE / "script.c", *SANITIZERS, *(flags or STRICT), *package("partmap"))
    for rank, lines in enumerate(ranks):
        Path(f"{rank}.txt").write_text("\n".join(" ".join(map(str, line)) for line in lines))
    variables["ASAN_OPTIONS"] = f"detect_leaks={int(not flags)}"  # MPI has leaks of its own
    done = run(*launcher, program, env=os.environ | variables)
    assert done.stdout == done.stderr == ""
    texts = [Path(f"{rank}.out").read_text().splitlines() for rank in range(len(ranks))]
    return [[_said(*line.split("|")) for line in text] for text in texts]


def _said(status, message, values):
    return Said(int(status), message, np.array(values.split(), float))
