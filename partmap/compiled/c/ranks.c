#include "ranks.h"

#include <dlfcn.h>
#include <limits.h>
#include <string.h>

#include "job.h"

/* The MPICH ABI initiative fixes these for MPICH, Intel MPI, MVAPICH and Cray's MPI. */
enum { MPICH_INT = 0x4c000405, MPICH_MIN = 0x58000002, MPICH_COMM_NULL = 0x04000000 };
enum { VERSION_SIZE = 8192, STATUS_WORDS = 8 };
/* Ranks that are in step meet within the first tests. Those that wait for the helper sleep. */
enum { EAGER_TESTS = 200, NAP_MS = 2 };

static const char UNKNOWN[] = "the MPI is neither Open MPI nor of the MPICH family";

/* In the order of the dynamic linker, since a program may hold its own copy of Open MPI's data. */
static void *symbol(void *library, const char *name) {
    void *address = dlsym(RTLD_DEFAULT, name);
    dlerror();
    return address || !library ? address : pm_symbol_in(library, name);
}

/* Sets a pointer to a function of any type, and returns whether there is such a function. */
static int bind_function(void *pointer, void *library, const char *name) {
    void *address = symbol(library, name);
    memcpy(pointer, &address, sizeof address);
    return address != NULL;
}

static int is_running(void *library) {
    int (*initialized)(int *), (*finalized)(int *), has_begun = 0, has_ended = 0;
    if (bind_function(&initialized, library, "MPI_Initialized") &&
        bind_function(&finalized, library, "MPI_Finalized")) {
        initialized(&has_begun);
        finalized(&has_ended);
    }
    return has_begun && !has_ended;
}

/* Both MPIs can be built for the interface of MPI 5, whose handles differ from their own. */
static int has_standard_interface(void *library) {
    int (*get_version)(int *, int *), major = -1, minor = -1;
    if (bind_function(&get_version, library, "MPI_Abi_get_version"))
        get_version(&major, &minor);
    return major > 0;
}

static int is_mpich(void *library) {
    char version[VERSION_SIZE] = "";
    int (*get_version)(char *, int *), length;
    if (bind_function(&get_version, library, "MPI_Get_library_version"))
        get_version(version, &length);
    return strstr(version, "MPICH") || strstr(version, "Intel") || strstr(version, "MVAPICH");
}

static const char *find_handles(pm_ranks *ranks, void *library, const void *comm, int is_fortran) {
    pm_handle (*from_fortran)(int), null = (pm_handle)symbol(library, "ompi_mpi_comm_null");
    if (has_standard_interface(library))
        return UNKNOWN;
    if (null && bind_function(&from_fortran, library, "MPI_Comm_f2c")) {
        ranks->int_type = (pm_handle)symbol(library, "ompi_mpi_int");
        ranks->minimum = (pm_handle)symbol(library, "ompi_mpi_op_min");
        ranks->comm = is_fortran ? from_fortran(*(const int *)comm) : *(const pm_handle *)comm;
    } else if (is_mpich(library)) {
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
    if (!symbol(library, "MPI_Initialized"))
        library = pm_library_at(pm_symbol_anywhere("MPI_Initialized"));
    if (!is_running(library))
        return "MPI is not running, or is linked statically";
    const char *failure = find_handles(ranks, library, comm, is_fortran);
    if (failure)
        return failure;
    if (!bind_function(&rank, library, "MPI_Comm_rank") ||
        !bind_function(&size, library, "MPI_Comm_size") ||
        !bind_function(&test_inter, library, "MPI_Comm_test_inter") ||
        !bind_function(&ranks->test, library, "MPI_Test") ||
        !bind_function(&ranks->ibcast, library, "MPI_Ibcast") ||
        !bind_function(&ranks->iallreduce, library, "MPI_Iallreduce") ||
        !bind_function(&ranks->gather, library, "MPI_Gather") ||
        !bind_function(&ranks->gatherv, library, "MPI_Gatherv") ||
        !bind_function(&ranks->scatterv, library, "MPI_Scatterv") ||
        !bind_function(&ranks->alltoall, library, "MPI_Alltoall") ||
        !bind_function(&ranks->alltoallv, library, "MPI_Alltoallv"))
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
