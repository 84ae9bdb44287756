"""Compare partitioners and mappers: run sweeps, keep records, and make tables and plots."""

from partmap.bench.entrants import Entrant
from partmap.bench.latex import latex_table
from partmap.bench.plots import plot_profile, plot_tradeoff
from partmap.bench.records import read_records
from partmap.bench.running import run
from partmap.bench.selecting import select
from partmap.bench.sweep import Sweep
from partmap.bench.tables import format_table, summarize

__all__ = [
    "Entrant",
    "Sweep",
    "format_table",
    "latex_table",
    "plot_profile",
    "plot_tradeoff",
    "read_records",
    "run",
    "select",
    "summarize",
]
