/* Who is sent how much by a call, in the ranks of MPI_COMM_WORLD. */
#include <stdlib.h>
#include <string.h>

#include "profile.h"

/* The MPICH ABI initiative fixes these for MPICH, Intel MPI, MVAPICH and Cray's MPI. */
enum { MPICH_WORLD = 0x44000000, MPICH_COMM_NULL = 0x04000000, MPICH_NO_OP = 0x5800000e };
enum { MPICH_IN_PLACE = -1, MPICH_CART = 2, OPEN_MPI_IN_PLACE = 1, OPEN_MPI_CART = 1 };
enum { DIST_GRAPH = 3 }; /* in both */

static struct {
    int is_mpich, size;
    pm_handle world_group, no_op;
    int (*rank)(pm_handle, int *);
    int (*local_size)(pm_handle, int *);
    int (*remote_size)(pm_handle, int *);
    int (*is_inter)(pm_handle, int *);
    int (*parent)(pm_handle *);
    int (*type_size)(pm_handle, int64_t *);
    int (*group)(pm_handle, pm_handle *);
    int (*remote_group)(pm_handle, pm_handle *);
    int (*window_group)(pm_handle, pm_handle *);
    int (*free_group)(pm_handle *);
    int (*translate)(pm_handle, int, const int *, pm_handle, int *);
    int (*topology)(pm_handle, int *);
    int (*dimensions)(pm_handle, int *);
    int (*shift)(pm_handle, int, int, int *, int *);
    int (*graph_degree)(pm_handle, int, int *);
    int (*graph_neighbours)(pm_handle, int, int, int *);
    int (*degrees)(pm_handle, int *, int *, int *);
    int (*neighbours)(pm_handle, int, int *, int *, int, int *, int *);
} mpi;

static int bind_all(void *library) {
    return pm_bind(&mpi.rank, library, "PMPI_Comm_rank") &&
           pm_bind(&mpi.local_size, library, "PMPI_Comm_size") &&
           pm_bind(&mpi.remote_size, library, "PMPI_Comm_remote_size") &&
           pm_bind(&mpi.is_inter, library, "PMPI_Comm_test_inter") &&
           pm_bind(&mpi.parent, library, "PMPI_Comm_get_parent") &&
           pm_bind(&mpi.type_size, library, "PMPI_Type_size_x") &&
           pm_bind(&mpi.group, library, "PMPI_Comm_group") &&
           pm_bind(&mpi.remote_group, library, "PMPI_Comm_remote_group") &&
           pm_bind(&mpi.window_group, library, "PMPI_Win_get_group") &&
           pm_bind(&mpi.free_group, library, "PMPI_Group_free") &&
           pm_bind(&mpi.translate, library, "PMPI_Group_translate_ranks") &&
           pm_bind(&mpi.topology, library, "PMPI_Topo_test") &&
           pm_bind(&mpi.dimensions, library, "PMPI_Cartdim_get") &&
           pm_bind(&mpi.shift, library, "PMPI_Cart_shift") &&
           pm_bind(&mpi.graph_degree, library, "PMPI_Graph_neighbors_count") &&
           pm_bind(&mpi.graph_neighbours, library, "PMPI_Graph_neighbors") &&
           pm_bind(&mpi.degrees, library, "PMPI_Dist_graph_neighbors_count") &&
           pm_bind(&mpi.neighbours, library, "PMPI_Dist_graph_neighbors");
}

int pm_bind_mpi(void) {
    if (mpi.neighbours) /* the last to be bound */
        return 1;
    void *library = pm_mpi_library(NULL);
    mpi.is_mpich = pm_mpi_family(library) == PM_MPICH;
    return bind_all(library);
}

int pm_meet_mpi(int *rank, int *size) {
    void *library = pm_mpi_library(NULL);
    pm_handle world = MPICH_WORLD, null = MPICH_COMM_NULL, parent = 0;
    if (pm_mpi_family(library) == PM_UNKNOWN_MPI || !pm_bind_mpi())
        return 0;
    mpi.no_op = MPICH_NO_OP;
    if (!mpi.is_mpich) {
        world = (pm_handle)pm_mpi_symbol(library, "ompi_mpi_comm_world");
        null = (pm_handle)pm_mpi_symbol(library, "ompi_mpi_comm_null");
        mpi.no_op = (pm_handle)pm_mpi_symbol(library, "ompi_mpi_op_no_op");
    }
    mpi.rank(world, rank);
    mpi.local_size(world, &mpi.size);
    *size = mpi.size;
    mpi.group(world, &mpi.world_group);
    mpi.parent(&parent);
    return parent == null;
}

pm_word *pm_argument(pm_call *call, char letter) {
    const char *place = strchr(call->operation->letters, letter);
    return place ? &call->arguments[place - call->operation->letters] : NULL;
}

/* Above an int, a word may hold anything. */
static pm_handle handle(pm_call *call, char letter) {
    const pm_word word = *pm_argument(call, letter);
    return mpi.is_mpich ? (int)word : word;
}

pm_handle pm_handle_at(pm_word array, int64_t i) {
    return mpi.is_mpich ? ((const int *)array)[i] : ((const pm_handle *)array)[i];
}

static int is_inter(pm_handle comm) {
    int answer = 0;
    mpi.is_inter(comm, &answer);
    return answer;
}

static int is_in_place(pm_call *call) {
    const pm_word *buffer = pm_argument(call, 'b');
    return buffer && *buffer == (mpi.is_mpich ? MPICH_IN_PLACE : OPEN_MPI_IN_PLACE);
}

/* What the call sends to its i-th partner. A call without a count sends one item. */
static int64_t bytes_for(pm_call *call, int i) {
    const char *letters = is_in_place(call) ? "MUu" : pm_argument(call, 'L') ? "LTt" : "NTt";
    if (!pm_argument(call, letters[1]) && !pm_argument(call, letters[2]))
        return 0;
    const pm_word *counts = pm_argument(call, letters[0]), *types = pm_argument(call, letters[1]);
    const pm_word *own = pm_argument(call, 'n'), *partitions = pm_argument(call, 'k');
    int64_t count = 1, size = 0;
    if (counts)
        count = call->is_large ? ((const int64_t *)*counts)[i] : ((const int *)*counts)[i];
    else if (own)
        count = call->is_large || partitions ? *own : (int)*own;
    if (count > 0)
        mpi.type_size(types ? pm_handle_at(*types, i) : handle(call, letters[2]), &size);
    return count * size * (partitions ? (int)*partitions : 1);
}

/* Negative for MPI_PROC_NULL, and for a process of another job. */
static int world_rank(pm_call *call, int rank) {
    const int is_window = pm_argument(call, 'w') != NULL;
    const pm_handle owner = handle(call, is_window ? 'w' : 'c');
    int64_t *known = rank < 0 ? NULL : pm_known_rank(owner, rank);
    if (known && *known == -1) {
        pm_handle group = 0;
        int found = -1;
        (is_window         ? mpi.window_group
         : is_inter(owner) ? mpi.remote_group
                           : mpi.group)(owner, &group);
        mpi.translate(group, 1, &rank, mpi.world_group, &found);
        mpi.free_group(&group);
        *known = found;
    }
    return known ? (int)*known : -1;
}

static void tally(pm_call *call, int partner, int64_t bytes, int is_fetched) {
    const int rank = world_rank(call, partner);
    if (rank >= 0)
        pm_tally_message(rank, bytes, is_fetched);
}

int pm_entries(pm_call *call, char letter) {
    const pm_handle comm = handle(call, 'c');
    int topology = 0, rank = 0, in = 0, out = 0, is_weighted = 0;
    if (call->operation->kind != PM_TO_NEIGHBOURS) {
        (is_inter(comm) && letter != 'L' ? mpi.remote_size : mpi.local_size)(comm, &out);
        return out;
    }
    mpi.topology(comm, &topology);
    if (topology == DIST_GRAPH) {
        mpi.degrees(comm, &in, &out, &is_weighted);
        return letter == 'N' || letter == 'D' ? out : in;
    }
    if (topology == (mpi.is_mpich ? MPICH_CART : OPEN_MPI_CART)) {
        mpi.dimensions(comm, &out);
        return 2 * out;
    }
    mpi.rank(comm, &rank);
    mpi.graph_degree(comm, rank, &out);
    return out;
}

/* The `out` ranks that a neighbourhood collective sends to, in its order. The caller frees them. */
static int *destinations(pm_call *call, int out) {
    const pm_handle comm = handle(call, 'c');
    const int in = pm_entries(call, 'M');
    int topology = 0, rank = 0, *found = calloc(2 * ((size_t)in + out) + 1, sizeof(int));
    if (!found)
        return NULL;
    mpi.topology(comm, &topology);
    if (topology == DIST_GRAPH) {
        int *unused = found + out;
        mpi.neighbours(comm, in, unused, unused + in, out, found, unused + 2 * in);
    } else if (topology == (mpi.is_mpich ? MPICH_CART : OPEN_MPI_CART)) {
        for (int i = 0; i < out; i += 2)
            mpi.shift(comm, i / 2, 1, &found[i], &found[i + 1]);
    } else {
        mpi.rank(comm, &rank);
        mpi.graph_neighbours(comm, rank, out, found);
    }
    return found;
}

static void tally_each_partner(pm_call *call) {
    const int count = pm_entries(call, 'N'), to_all = call->operation->kind == PM_TO_ALL;
    int *partners = to_all ? NULL : destinations(call, count);
    if (!to_all && !partners) {
        pm_spoil_profile();
        return;
    }
    for (int i = 0; i < count; i++) {
        const int64_t bytes = bytes_for(call, i);
        if (bytes)
            tally(call, partners ? partners[i] : i, bytes, 0);
    }
    free(partners);
}

static void tally_collective(pm_call *call) {
    const pm_handle comm = handle(call, 'c');
    int size = 0;
    int64_t bytes = 0;
    mpi.local_size(comm, &size);
    /* Between two groups, some ranks' counts and datatypes may be anything. */
    for (int i = is_inter(comm) ? 0 : pm_argument(call, 'L') ? size : 1; i > 0; i--)
        bytes += bytes_for(call, i - 1);
    pm_tally_collective(call->operation, bytes, size < mpi.size);
}

void pm_find_messages(pm_call *call) {
    const pm_kind kind = call->operation->kind;
    if (kind == PM_TO_ALL || kind == PM_TO_NEIGHBOURS) {
        tally_each_partner(call);
    } else if (kind == PM_COLLECTIVE) {
        tally_collective(call);
    } else if (pm_argument(call, 'r')) {
        const int partner = (int)*pm_argument(call, 'r');
        const int64_t bytes = partner < 0 ? 0 : bytes_for(call, 0);
        if (kind != PM_GETS && !(pm_argument(call, 'o') && handle(call, 'o') == mpi.no_op))
            tally(call, partner, bytes, 0);
        if (kind == PM_GETS || kind == PM_UPDATES)
            tally(call, partner, bytes, 1);
    }
}
