"""Reading a long edge list, against pandas.read_csv plus building the SciPy matrix."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import main, parser_for, timed
from scipy.sparse import coo_array

import partmap as pm
from partmap.io.text.digits import table_rows

LINES, VERTICES = 30_000_000, 3_000_000


def with_pandas(path):
    """The symmetric matrix, which is what partmap builds too."""
    table = pd.read_csv(path, sep=" ", header=None)
    weights = table[2] if table.shape[1] > 2 else np.ones(len(table))
    matrix = coo_array((weights, (table[0], table[1])), (VERTICES, VERTICES)).tocsr()
    return matrix.maximum(matrix.T)


def edge_list(_):
    """Thirty million random edges; seconds, the best of two."""
    rng = np.random.default_rng(0)
    table = rng.integers([0, 0, 1], [VERTICES, VERTICES, 100], (LINES, 3))
    with tempfile.TemporaryDirectory() as folder:
        for columns in 2, 3:
            path = Path(folder, "edges.txt")
            with path.open("wb") as file:
                file.writelines(table_rows(list(table.T[:columns]), " "))
            readers = pm.read_graph, with_pandas
            ours, theirs = np.min([[timed(f, path)[1] for f in readers] for _ in range(2)], axis=0)
            yield {"columns": columns, "partmap": ours, "pandas and SciPy": theirs}


if __name__ == "__main__":
    main(parser_for(__doc__, needs_graphs=False), edge_list)
