/* The few collective steps that are needed, on the program's own MPI. Counts are of ints. */
#ifndef PM_RANKS_H
#define PM_RANKS_H

#include <stdint.h>

#include "abi.h"
#include "symbols.h"

typedef struct {
    int rank, size;
    pm_handle comm, int_type, minimum;
    int (*test)(pm_handle *, int *, void *);
    int (*ibcast)(void *, int, pm_handle, int, pm_handle, pm_handle *);
    int (*iallreduce)(const void *, void *, int, pm_handle, pm_handle, pm_handle, pm_handle *);
    int (*gather)(const void *, int, pm_handle, void *, int, pm_handle, int, pm_handle);
    int (*gatherv)(const void *, int, pm_handle, void *, const int *, const int *, pm_handle, int,
                   pm_handle);
    int (*scatterv)(const void *, const int *, const int *, pm_handle, void *, int, pm_handle, int,
                    pm_handle);
    int (*alltoall)(const void *, int, pm_handle, void *, int, pm_handle, pm_handle);
    int (*alltoallv)(const void *, const int *, const int *, pm_handle, void *, const int *,
                     const int *, pm_handle, pm_handle);
} pm_ranks;

/* `comm` points to an MPI_Comm, or to Fortran's number for one. `library` is one that uses MPI, or
 * NULL. Returns why the communicator cannot be used, or NULL. */
const char *pm_open_ranks(pm_ranks *ranks, void *library, const void *comm, int is_fortran);

/* In these two a rank sleeps while it waits, and so leaves its core to the helper. */
int pm_on_all_ranks(const pm_ranks *ranks, int is_true);
void pm_broadcast(const pm_ranks *ranks, void *data, int count);

/* Rank 0 collects or deals out. `starts` are the sums of the `counts` before. */
void pm_gather(const pm_ranks *ranks, const void *own, int count, void *all);
void pm_gather_uneven(const pm_ranks *ranks, const void *own, int count, void *all,
                      const int *counts, const int *starts);
void pm_scatter(const pm_ranks *ranks, const void *all, const int *counts, const int *starts,
                void *own, int count);

/* Each rank sends each other rank one int, or its count of them. */
void pm_exchange(const pm_ranks *ranks, const int *sent, int *received);
void pm_exchange_uneven(const pm_ranks *ranks, const int *sent, const int *sent_counts,
                        const int *sent_starts, int *received, const int *counts,
                        const int *starts);

/* Fills in `starts`. Returns the sum of all counts, or -1 if an int cannot hold it. */
int pm_starts_of(const int *counts, int *starts, int size);

#endif
