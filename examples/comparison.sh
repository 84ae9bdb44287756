#!/bin/sh
# From graph files to the table and the plots of a paper. It needs the programs of METIS and Scotch.
#
#     sh comparison.sh GRAPH...
set -e
partmap bench "$(dirname "$0")/sweeps/programs.toml" "$@" -o runs.jsonl --keep kept --baseline gpmetis
partmap bench runs.jsonl --baseline gpmetis --table table.tex --profile profile.pdf --tradeoff time.pdf
partmap bench runs.jsonl --baseline gpmetis --only imbalance=0.03 --by machine
