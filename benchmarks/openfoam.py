"""Faces between processors on OpenFOAM's tutorials, as decomposePar counts them.

Needs Debian's openfoam, openfoam-examples and scotch. That OpenFOAM has only a stub of the scotch
method, so Scotch's own program does what the method does: map with the default strategy onto a
complete graph.
"""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from common import main, parser_for

import partmap as pm

TUTORIALS = Path("/usr/share/doc/openfoam-examples/examples")
CASES = (
    "incompressible/simpleFoam/pitzDaily",
    "DNS/dnsFoam/boxTurb16",
    "incompressible/pimpleFoam/LES/channel395",
)


def foam(case, *command):
    settings = {"WM_PROJECT_DIR": "/usr/share/openfoam"} | os.environ | {"PWD": str(case)}
    done = subprocess.run(command, cwd=case, env=settings, capture_output=True, check=True)
    return done.stdout.decode()


def with_scotch(case, graph, k):
    pm.write_graph(case / "cells.grf", graph)
    (case / "all.tgt").write_text(f"cmplt {k}\n")
    foam(case, "scotch_gmap", "-Cd", "cells.grf", "all.tgt", "cells.map")
    return pm.read_assignment(case / "cells.map", graph)


def decomposed(case, k, blocks):
    pm.write_assignment(case / "constant/blocks", blocks, format="openfoam")
    (case / "system/decomposeParDict").write_text(
        "FoamFile { version 2.0; format ascii; class dictionary; object decomposeParDict; }\n"
        f'numberOfSubdomains {k}; method manual; manualCoeffs {{ dataFile "blocks"; }}\n'
    )
    log = foam(case, "decomposePar", "-force", "-noZero")
    faces = int(re.search(r"^Number of processor faces = (\d+)", log, re.M)[1])
    excess = float(re.search(r"Max number of cells = \d+ \((\S+)%", log)[1])
    return f"{faces} ({excess:.1f}%)"


def faces(_):
    """Processor faces, and the fullest processor's cells above the mean. partmap is allowed 1%."""
    with tempfile.TemporaryDirectory() as folder:
        for tutorial in CASES:
            case = shutil.copytree(TUTORIALS / tutorial, Path(folder, Path(tutorial).name))
            foam(case, "blockMesh")
            graph = pm.read_graph(case)
            for k in 8, 24:
                row = {"case": case.name, "cells": graph.num_vertices, "processors": k}
                row["Scotch"] = decomposed(case, k, with_scotch(case, graph, k))
                blocks = pm.partition(graph, k, imbalance=0.01).assignment
                yield row | {"partmap": decomposed(case, k, blocks)}


if __name__ == "__main__":
    main(parser_for(__doc__, needs_graphs=False), faces)
