/* Four small MPI programs that differ from a halo exchange, for a real MPI and for SimGrid's SMPI.
 *
 * Usage: programs KIND STEPS BYTES SECONDS STRIDE. The ranks form a periodic grid, in which rank r
 * has the place r * STRIDE modulo their number; so a STRIDE of 1 is the natural order. A step
 * computes for about SECONDS, and only under SMPI. Each rank prints its number, its seconds of
 * computation, and its seconds in all.
 */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BURST = 12, LEVELS = 4, MOST_REQUESTS = 2 * 6 * BURST };

static MPI_Comm grid, rows, columns;
static char *sent, *received;
static double computed;

static void compute(double seconds) {
#ifdef SMPI_H
    smpi_execute_flops(seconds * 1e9);
#endif
    computed += seconds;
}

/* The rank that lies `steps` away in the grid. */
static int neighbour(const int steps[3]) {
    int rank, place[3];
    MPI_Comm_rank(grid, &rank);
    MPI_Cart_coords(grid, rank, 3, place);
    for (int axis = 0; axis < 3; axis++)
        place[axis] += steps[axis];
    MPI_Cart_rank(grid, place, &rank);
    return rank;
}

/* Particles leave for the six faces, in a burst of small messages each. */
static void small(int bytes, double seconds) {
    MPI_Request requests[MOST_REQUESTS];
    int count = 0;
    compute(seconds);
    for (int i = 0; i < 6 * BURST; i++) {
        int from, to;
        MPI_Cart_shift(grid, i % 3, i % 6 < 3 ? 1 : -1, &from, &to);
        MPI_Irecv(received + i * bytes, bytes, MPI_BYTE, from, i, grid, &requests[count++]);
        MPI_Isend(sent, bytes, MPI_BYTE, to, i, grid, &requests[count++]);
    }
    MPI_Waitall(count, requests, MPI_STATUSES_IGNORE);
}

/* The pencils of a Fourier transform turn within rows, and then within columns. */
static void transpose(int bytes, double seconds) {
    for (int turn = 0; turn < 2; turn++) {
        MPI_Comm line = turn ? columns : rows;
        int size;
        MPI_Comm_size(line, &size);
        int counts[size], starts[size];
        for (int i = 0; i < size; i++) {
            counts[i] = bytes / size;
            starts[i] = i * counts[i];
        }
        compute(seconds / 2);
        MPI_Alltoallv(sent, counts, starts, MPI_BYTE, received, counts, starts, MPI_BYTE, line);
    }
}

/* A V-cycle, which exchanges its faces one at a time on each level, and then tests a norm. */
static void multigrid(int bytes, double seconds) {
    double norm = 0;
    for (int visit = 1 - LEVELS; visit < LEVELS; visit++) {
        const int level = LEVELS - 1 - abs(visit), size = bytes >> 2 * level;
        compute(seconds * 7 / 16 / (1 << 3 * level));
        for (int face = 0; face < 6; face++) {
            int from, to;
            MPI_Cart_shift(grid, face / 2, face % 2 ? 1 : -1, &from, &to);
            MPI_Sendrecv(sent, size, MPI_BYTE, to, 0, received, size, MPI_BYTE, from, 0, grid,
                         MPI_STATUS_IGNORE);
        }
    }
    MPI_Allreduce(MPI_IN_PLACE, &norm, 1, MPI_DOUBLE, MPI_SUM, grid);
}

/* Faces, edges and corners, after a computation that differs from rank to rank by a tenth. */
static void heavy(int bytes, double seconds) {
    MPI_Request requests[MOST_REQUESTS];
    int count = 0, rank;
    double time_step = 0;
    MPI_Comm_rank(grid, &rank);
    compute(seconds * (0.95 + 0.01 * (rank * 7 % 11)));
    for (int i = 0, start = 0; i < 27; i++) {
        const int to[3] = {i % 3 - 1, i / 3 % 3 - 1, i / 9 - 1}, from[3] = {-to[0], -to[1], -to[2]};
        const int axes = abs(to[0]) + abs(to[1]) + abs(to[2]);
        const int size = axes ? bytes >> 4 * (axes - 1) : 0;
        if (!size)
            continue;
        MPI_Irecv(received + start, size, MPI_BYTE, neighbour(from), i, grid, &requests[count++]);
        MPI_Isend(sent, size, MPI_BYTE, neighbour(to), i, grid, &requests[count++]);
        start += size;
    }
    MPI_Waitall(count, requests, MPI_STATUSES_IGNORE);
    MPI_Allreduce(MPI_IN_PLACE, &time_step, 1, MPI_DOUBLE, MPI_MIN, grid);
}

static void arrange(int rank, int size, int stride) {
    const int place = (int)((long)rank * stride % size), periodic[3] = {1, 1, 1};
    int sides[3] = {0, 0, 0}, pencils[2] = {0, 0};
    MPI_Comm ordered;
    MPI_Comm_split(MPI_COMM_WORLD, 0, place, &ordered);
    MPI_Dims_create(size, 3, sides);
    MPI_Cart_create(ordered, 3, sides, periodic, 0, &grid);
    MPI_Dims_create(size, 2, pencils);
    MPI_Comm_split(ordered, place / pencils[1], place, &rows);
    MPI_Comm_split(ordered, place % pencils[1], place, &columns);
}

int main(int argc, char **argv) {
    int rank, size;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    void (*step)(int, double) = !strcmp(argv[1], "small")       ? small
                                : !strcmp(argv[1], "transpose") ? transpose
                                : !strcmp(argv[1], "multigrid") ? multigrid
                                                                : heavy;
    const int bytes = atoi(argv[3]);
    sent = calloc(bytes, 1);
    received = calloc(bytes, step == small ? 6 * BURST : 8);
    arrange(rank, size, atoi(argv[5]));
    MPI_Barrier(MPI_COMM_WORLD);

    const double start = MPI_Wtime();
    for (int i = 0; i < atoi(argv[2]); i++)
        step(bytes, atof(argv[4]));
    printf("%d %.9e %.9e\n", rank, computed, MPI_Wtime() - start);
    free(sent);
    free(received);
    MPI_Finalize();
    return 0;
}
