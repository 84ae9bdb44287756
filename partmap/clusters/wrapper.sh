#!/bin/sh
# Written by partmap. Put it between the launcher and the program: mpirun ... ./THIS ./app ARGUMENTS
# It gives each rank its mapped cores, memory, GPU and network adapter, and then runs the program.

# Each rank has a host and a seat. A seat has CPUs, memory, a GPU among those of its host, and an adapter.
partmap_find() {
    case $1 in
    #RANKS
    *) return 1 ;;
    esac
    case $partmap_seat in
    #SEATS
    esac
}

partmap_is_on() { partmap_host=$1 partmap_seat=$2; }

partmap_has() { partmap_cpus=$1 partmap_memory=$2 partmap_gpu=$3 partmap_gpus=$4 partmap_adapter=$5; }

partmap_stop() {
    echo "partmap: $1" >&2
    exit 1
}

# The ranks of one launch on a node have one parent, so the first to make this folder speaks.
partmap_say_once() {
    partmap_launch=${PMIX_NAMESPACE-}${PALS_APID-}${FLUX_JOB_ID-}${SLURM_STEP_ID-}${MPI_LOCALNRANKS-}
    partmap_mark=${TMPDIR:-/tmp}/partmap-$2-$PPID-$(printf %s "$partmap_launch" | tr -cd '[:alnum:]')
    if [ -z "$partmap_launch" ] || mkdir "$partmap_mark" 2>/dev/null || [ ! -d "$partmap_mark" ]; then
        echo "partmap: on $partmap_host, $1" >&2
    fi
}

partmap_is_here() {
    case $partmap_host in localhost | 127.*) return 0 ;; esac
    for partmap_name in "${SLURMD_NODENAME-}" "$(hostname 2>/dev/null || uname -n)"; do
        case $partmap_name. in "$partmap_host".*) return 0 ;; esac
        case $partmap_host in "$partmap_name".*) return 0 ;; esac
    done
    return 1
}

# The rank's GPU and then the others. A scheduler may have numbered the job's GPUs anew: then the
# list in $1 is as long as ours, and names the same GPUs in the same order.
partmap_visible() {
    partmap_theirs=$(echo "$1" | tr , ' ')
    # shellcheck disable=SC2086
    set -- $partmap_theirs
    if [ $# != 0 ] && [ $# -lt "$(echo "$partmap_gpus" | wc -w)" ]; then
        return 1
    fi
    partmap_is_renamed=
    if [ $# = "$(echo "$partmap_gpus" | wc -w)" ]; then
        for partmap_one in $partmap_gpus; do
            case " $partmap_theirs " in *" $partmap_one "*) ;; *) partmap_is_renamed=yes ;; esac
        done
    fi
    case ${PARTMAP_HIDE_GPUS-} in 0 | no) partmap_hides= ;; ?*) partmap_hides=yes ;; esac
    for partmap_one in $partmap_gpus; do
        partmap_name=$partmap_one
        if [ -n "$partmap_is_renamed" ]; then
            partmap_name=$1
            shift
        fi
        if [ "$partmap_one" = "$partmap_gpu" ]; then
            partmap_first=$partmap_name
        elif [ -z "$partmap_hides" ]; then
            partmap_others=${partmap_others-},$partmap_name
        fi
    done
    echo "$partmap_first${partmap_others-}"
}

partmap_choose_gpu() {
    if partmap_list=$(partmap_visible "$2"); then
        export "$1=$partmap_list"
    else
        partmap_say_once "the launcher has hidden GPUs from a rank, so its own choice of GPU stays" gpus
    fi
}

partmap_choose_adapter() {
    export PARTMAP_ADAPTER="$partmap_adapter"
    case $partmap_adapter in
    hs[in][0-9]* | cxi[0-9]*) export MPICH_OFI_NIC_POLICY="${MPICH_OFI_NIC_POLICY:-NUMA}" ;;
    NIC[0-9]* | bxi[0-9]*) ;;
    ib[0-9]*) export UCX_NET_DEVICES="$partmap_adapter" ;;
    *) export UCX_NET_DEVICES="$partmap_adapter:1" ;;
    esac
}

# taskset also succeeds if the job may use only some of the CPUs.
partmap_bind() {
    partmap_said=$(taskset -pc "$partmap_cpus" $$ 2>/dev/null) || return 1
    [ -z "$partmap_said" ] || grep -q "^Cpus_allowed_list:[[:space:]]*$partmap_cpus\$" "/proc/$$/status"
}

[ $# != 0 ] || partmap_stop "name the program after $0"
# One launcher may start its daemons through another, so Slurm comes last.
partmap_rank=${OMPI_COMM_WORLD_RANK:-${PMI_RANK:-${PALS_RANKID:-${FLUX_TASK_RANK:-${PMIX_RANK:-${PMI_ID:-${SLURM_PROCID-}}}}}}}
[ -n "$partmap_rank" ] || partmap_stop "$0 was not started by Slurm, Open MPI, MPICH, PALS or Flux"
partmap_find "$partmap_rank" || partmap_stop "the mapping in $0 has no rank $partmap_rank"
partmap_is_here || partmap_stop "rank $partmap_rank runs on ${SLURMD_NODENAME:-$partmap_name}, but \
was mapped to $partmap_host. Launch with the mapping's host file or rankfile, or map again in this job"

#GPUS
[ -z "$partmap_adapter" ] || partmap_choose_adapter

if [ -z "$partmap_cpus" ]; then
    exec "$@"
elif ! partmap_bind; then
    partmap_say_once "taskset cannot bind rank $partmap_rank to CPUs $partmap_cpus, so ranks may run unbound" cpus
elif [ -z "$partmap_memory" ]; then
    exec "$@"
elif numactl --membind="$partmap_memory" true >/dev/null 2>&1; then
    exec numactl --membind="$partmap_memory" -- "$@"
else
    partmap_say_once "numactl cannot bind the memory, so each rank's lies where it is first used" cpus
fi
exec "$@"
