/* Four ranks whose traffic test_profiling.py knows by hand. Rank r sends to the next, r + 1, unless
 * the kind that is named on the command line says otherwise.
 */
#include <mpi.h>
#include <string.h>
#include <unistd.h>

static double sent[400], received[400];
static int rank, next, previous;

/* On a communicator whose ranks are reversed, and then on one that may reuse its handle. */
static void plain(void) {
    MPI_Datatype triple;
    MPI_Type_vector(3, 1, 2, MPI_DOUBLE, &triple);
    MPI_Type_commit(&triple);
    for (int sign = -1; sign <= 1; sign += 2) {
        MPI_Comm comm;
        MPI_Request request;
        MPI_Comm_split(MPI_COMM_WORLD, 0, sign * rank, &comm);
        MPI_Isend(sent, 2, triple, sign > 0 ? next : 3 - next, 0, comm, &request);
        MPI_Recv(received, 6, MPI_DOUBLE, MPI_ANY_SOURCE, 0, comm, MPI_STATUS_IGNORE);
        MPI_Wait(&request, MPI_STATUS_IGNORE);
        MPI_Send(sent, 9, MPI_INT, MPI_PROC_NULL, 0, comm);
        MPI_Comm_free(&comm);
    }
}

/* The receive that is made last may reuse the handle of the send. */
static void persistent(void) {
    MPI_Request requests[2];
    MPI_Send_init(sent, 10, MPI_DOUBLE, next, 0, MPI_COMM_WORLD, &requests[0]);
    MPI_Recv_init(received, 10, MPI_DOUBLE, previous, 0, MPI_COMM_WORLD, &requests[1]);
    for (int i = 0; i < 5; i++) {
        MPI_Startall(2, requests);
        MPI_Waitall(2, requests, MPI_STATUSES_IGNORE);
    }
    MPI_Request_free(&requests[0]);
    MPI_Recv_init(received, 1, MPI_INT, MPI_PROC_NULL, 0, MPI_COMM_WORLD, &requests[0]);
    MPI_Start(&requests[0]);
    MPI_Wait(&requests[0], MPI_STATUS_IGNORE);
}

static void one_sided(void) {
    MPI_Win window;
    double *memory;
    MPI_Win_allocate(800, 8, MPI_INFO_NULL, MPI_COMM_WORLD, &memory, &window);
    MPI_Win_fence(0, window);
    MPI_Put(sent, 4, MPI_DOUBLE, next, 0, 4, MPI_DOUBLE, window);
    MPI_Accumulate(sent, 2, MPI_DOUBLE, next, 10, 2, MPI_DOUBLE, MPI_SUM, window);
    MPI_Get(received, 3, MPI_DOUBLE, previous, 20, 3, MPI_DOUBLE, window);
    MPI_Fetch_and_op(NULL, received + 9, MPI_DOUBLE, previous, 30, MPI_NO_OP, window);
    MPI_Win_fence(0, window);
    MPI_Win_free(&window);
}

/* To the next, and then in place with the rank opposite. */
static void all_to_all(void) {
    int out[4] = {0}, in[4] = {0}, both[4] = {0}, starts[4] = {0};
    out[next] = in[previous] = 7;
    both[(rank + 2) % 4] = 2;
    MPI_Alltoallv(sent, out, starts, MPI_INT, received, in, starts, MPI_INT, MPI_COMM_WORLD);
    MPI_Alltoallv(MPI_IN_PLACE, NULL, NULL, MPI_DATATYPE_NULL, received, both, starts, MPI_DOUBLE,
                  MPI_COMM_WORLD);
}

/* A ring that goes one way, and then both ways along a line with two ends. */
static void neighbours(void) {
    MPI_Comm ring, line;
    const int side = 4, is_periodic = 0, weight = 1;
    MPI_Dist_graph_create_adjacent(MPI_COMM_WORLD, 1, &previous, &weight, 1, &next, &weight,
                                   MPI_INFO_NULL, 0, &ring);
    MPI_Neighbor_alltoall(sent, 5, MPI_DOUBLE, received, 5, MPI_DOUBLE, ring);
    MPI_Cart_create(MPI_COMM_WORLD, 1, &side, &is_periodic, 0, &line);
    const int out[2] = {1, 2}, in[2] = {2, 1}, starts[2] = {0, 2};
    MPI_Neighbor_alltoallv(sent, out, starts, MPI_INT, received, in, starts, MPI_INT, line);
}

/* Each even rank sends to the next over an intercommunicator. */
static void between_groups(void) {
    MPI_Comm half, both;
    MPI_Comm_split(MPI_COMM_WORLD, rank % 2, rank, &half);
    MPI_Intercomm_create(half, 0, MPI_COMM_WORLD, 1 - rank % 2, 0, &both);
    if (rank % 2)
        MPI_Recv(received, 3, MPI_INT, rank / 2, 0, both, MPI_STATUS_IGNORE);
    else
        MPI_Send(sent, 3, MPI_INT, rank / 2, 0, both);
}

/* The others wait for rank 0. */
static void collectives(void) {
    if (!rank)
        usleep(300000);
    MPI_Allreduce(MPI_IN_PLACE, received, 3, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    MPI_Allgather(MPI_IN_PLACE, 0, MPI_DATATYPE_NULL, received, 2, MPI_INT, MPI_COMM_WORLD);
}

int main(int argc, char **argv) {
    const struct {
        const char *name;
        void (*run)(void);
    } kinds[] = {{"plain", plain},
                 {"persistent", persistent},
                 {"one-sided", one_sided},
                 {"all-to-all", all_to_all},
                 {"neighbours", neighbours},
                 {"between-groups", between_groups},
                 {"collectives", collectives}};
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    next = (rank + 1) % 4;
    previous = (rank + 3) % 4;
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++)
        if (!strcmp(argv[1], kinds[i].name))
            kinds[i].run();
    MPI_Finalize();
    return argc > 2 ? 7 : 0;
}
