/* Steps of a halo exchange, for SimGrid's SMPI: compute, send to each neighbour, and wait for all.
 *
 * Usage: halo PLAN STEPS ALLREDUCE. The plan holds doubles: for each rank where its record starts,
 * and then the records. A record is the rank's flops, its numbers of sends and of receives, and a
 * partner and a size in bytes for each of them. Each rank prints the time at which it is done.
 */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

#define START                                                                                      \
    0.01 /* Seconds. All ranks begin then, because a barrier would let them go in turn.            \
          */

static void read_at(FILE *file, double place, double *values, int count) {
    if (fseek(file, (long)place * sizeof(double), SEEK_SET) ||
        fread(values, sizeof(double), count, file) != (size_t)count)
        MPI_Abort(MPI_COMM_WORLD, 1);
}

int main(int argc, char **argv) {
    int rank;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    int steps = atoi(argv[2]), allreduce = atoi(argv[3]);

    double place, head[3];
    FILE *file = fopen(argv[1], "rb");
    read_at(file, rank, &place, 1);
    read_at(file, place, head, 3);
    int sends = (int)head[1], all = sends + (int)head[2];
    double(*messages)[2] = malloc((all + 1) * sizeof *messages);
    read_at(file, place + 3, messages[0], 2 * all);
    fclose(file);

    char **buffers = malloc((all + 1) * sizeof *buffers);
    MPI_Request *requests = malloc((all + 1) * sizeof *requests);
    for (int i = 0; i < all; i++)
        buffers[i] = calloc((size_t)messages[i][1] + 1, 1);

    smpi_execute_flops((START - MPI_Wtime()) * 1e9);
    for (int step = 0; step < steps; step++) {
        for (int i = sends; i < all; i++)
            MPI_Irecv(buffers[i], (int)messages[i][1], MPI_BYTE, (int)messages[i][0], step,
                      MPI_COMM_WORLD, &requests[i]);
        smpi_execute_flops(head[0]);
        for (int i = 0; i < sends; i++)
            MPI_Isend(buffers[i], (int)messages[i][1], MPI_BYTE, (int)messages[i][0], step,
                      MPI_COMM_WORLD, &requests[i]);
        MPI_Waitall(all, requests, MPI_STATUSES_IGNORE);
        if (allreduce)
            MPI_Allreduce(MPI_IN_PLACE, &place, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    }
    printf("%.12e\n", MPI_Wtime() - START);

    for (int i = 0; i < all; i++)
        free(buffers[i]);
    free(buffers);
    free(requests);
    free(messages);
    MPI_Finalize();
    return 0;
}
