#!/bin/sh
# Profile an MPI program, map its ranks onto this node's cores, and launch it that way.
# It needs Open MPI 4 or 5, mpi4py and hwloc, and writes into the current folder.
set -e
program="python $(dirname "$0")/exchange.py"
ranks=$(hwloc-calc -N core all)
mpirun="mpirun -n $ranks"
[ "$(id -u)" != 0 ] || mpirun="$mpirun --allow-run-as-root"

partmap run --profile profile -- $mpirun $program >/dev/null
lstopo-no-graphics --force --of xml node.xml
partmap map profile --hwloc node.xml --hosts localhost --rankfile rankfile -o ranks.map
case $(mpirun --version) in
*") 4."*) $mpirun --rankfile rankfile $program ;;
*) $mpirun --map-by rankfile:file=rankfile $program ;;
esac
