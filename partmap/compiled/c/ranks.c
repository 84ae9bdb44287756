#include "ranks.h"

#include <limits.h>
#include <stddef.h>

#include "job.h"

/* The MPICH ABI initiative fixes these for MPICH, Intel MPI, MVAPICH and Cray's MPI. */
enum { MPICH_INT = 0x4c000405, MPICH_MIN = 0x58000002, MPICH_COMM_NULL = 0x04000000 };
enum { STATUS_WORDS = 8 };
/* Ranks that are in step meet within the first tests. Those that wait for the helper sleep. */
enum { EAGER_TESTS = 200, NAP_MS = 2 };

static const char UNKNOWN[] = "the MPI is neither Open MPI nor of the MPICH family";

static int is_running(void *library) {
    int (*initialized)(int *), (*finalized)(int *), has_begun = 0, has_ended = 0;
    if (pm_bind(&initialized, library, "MPI_Initialized") &&
        pm_bind(&finalized, library, "MPI_Finalized")) {
        initialized(&has_begun);
        finalized(&has_ended);
    }
    return has_begun && !has_ended;
}

static const char *find_handles(pm_ranks *ranks, void *library, const void *comm, int is_fortran) {
    pm_handle (*from_fortran)(int), null = (pm_handle)pm_mpi_symbol(library, "ompi_mpi_comm_null");
    const pm_family family = pm_mpi_family(library);
    if (family == PM_OPEN_MPI && pm_bind(&from_fortran, library, "MPI_Comm_f2c")) {
        ranks->int_type = (pm_handle)pm_mpi_symbol(library, "ompi_mpi_int");
        ranks->minimum = (pm_handle)pm_mpi_symbol(library, "ompi_mpi_op_min");
        ranks->comm = is_fortran ? from_fortran(*(const int *)comm) : *(const pm_handle *)comm;
    } else if (family == PM_MPICH) {
        null = MPICH_COMM_NULL;
        ranks->int_type = MPICH_INT;
        ranks->minimum = MPICH_MIN;
        ranks->comm = *(const int *)comm;
    } else {
        return UNKNOWN;
    }
    return ranks->comm && ranks->comm != null ? NULL : "the communicator is null";
}

const char *pm_open_ranks(pm_ranks *ranks, void *library, const void *comm, int is_fortran) {
    int (*rank)(pm_handle, int *), (*size)(pm_handle, int *), (*test_inter)(pm_handle, int *);
    int is_inter = 0;
    library = pm_mpi_library(library);
    if (!is_running(library))
        return "MPI is not running, or is linked statically";
    const char *failure = find_handles(ranks, library, comm, is_fortran);
    if (failure)
        return failure;
    if (!pm_bind(&rank, library, "MPI_Comm_rank") || !pm_bind(&size, library, "MPI_Comm_size") ||
        !pm_bind(&test_inter, library, "MPI_Comm_test_inter") ||
        !pm_bind(&ranks->test, library, "MPI_Test") ||
        !pm_bind(&ranks->ibcast, library, "MPI_Ibcast") ||
        !pm_bind(&ranks->iallreduce, library, "MPI_Iallreduce") ||
        !pm_bind(&ranks->gather, library, "MPI_Gather") ||
        !pm_bind(&ranks->gatherv, library, "MPI_Gatherv") ||
        !pm_bind(&ranks->scatterv, library, "MPI_Scatterv") ||
        !pm_bind(&ranks->alltoall, library, "MPI_Alltoall") ||
        !pm_bind(&ranks->alltoallv, library, "MPI_Alltoallv"))
        return "the MPI is older than MPI 3";
    rank(ranks->comm, &ranks->rank);
    size(ranks->comm, &ranks->size);
    test_inter(ranks->comm, &is_inter);
    return is_inter ? "the communicator is an intercommunicator" : NULL;
}

static void wait_asleep(const pm_ranks *ranks, pm_handle *request) {
    int64_t status[STATUS_WORDS];
    int is_done = 0;
    for (int64_t tests = 0; !ranks->test(request, &is_done, status) && !is_done; tests++)
        if (tests >= EAGER_TESTS)
            pm_nap(NAP_MS);
}

int pm_on_all_ranks(const pm_ranks *ranks, int is_true) {
    const int own = !!is_true;
    int least = 0;
    pm_handle request = 0;
    ranks->iallreduce(&own, &least, 1, ranks->int_type, ranks->minimum, ranks->comm, &request);
    wait_asleep(ranks, &request);
    return least;
}

void pm_broadcast(const pm_ranks *ranks, void *data, int count) {
    pm_handle request = 0;
    ranks->ibcast(data, count, ranks->int_type, 0, ranks->comm, &request);
    wait_asleep(ranks, &request);
}

void pm_gather(const pm_ranks *ranks, const void *own, int count, void *all) {
    ranks->gather(own, count, ranks->int_type, all, count, ranks->int_type, 0, ranks->comm);
}

void pm_gather_uneven(const pm_ranks *ranks, const void *own, int count, void *all,
                      const int *counts, const int *starts) {
    const pm_handle type = ranks->int_type;
    ranks->gatherv(own, count, type, all, counts, starts, type, 0, ranks->comm);
}

void pm_scatter(const pm_ranks *ranks, const void *all, const int *counts, const int *starts,
                void *own, int count) {
    const pm_handle type = ranks->int_type;
    ranks->scatterv(all, counts, starts, type, own, count, type, 0, ranks->comm);
}

void pm_exchange(const pm_ranks *ranks, const int *sent, int *received) {
    ranks->alltoall(sent, 1, ranks->int_type, received, 1, ranks->int_type, ranks->comm);
}

void pm_exchange_uneven(const pm_ranks *ranks, const int *sent, const int *sent_counts,
                        const int *sent_starts, int *received, const int *counts,
                        const int *starts) {
    const pm_handle type = ranks->int_type;
    ranks->alltoallv(sent, sent_counts, sent_starts, type, received, counts, starts, type,
                     ranks->comm);
}

int pm_starts_of(const int *counts, int *starts, int size) {
    int64_t sum = 0;
    for (int i = 0; i < size; i++) {
        starts[i] = (int)sum;
        if ((sum += counts[i]) > INT_MAX)
            return -1;
    }
    return (int)sum;
}
