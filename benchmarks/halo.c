/* Steps of a halo exchange, for SimGrid's SMPI: compute, send to each neighbour, and wait for all.
 *
 * Usage: halo PLAN STEPS ALLREDUCE PHASES. The plan holds doubles: for each rank where its records
 * start, and then a record for each phase of a step. A record is the rank's flops, its numbers of
 * sends and of receives, and a partner and a size in bytes for each of them. Each rank prints the
 * time at which it is done.
 */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>

/* Seconds. All ranks begin then, because a barrier would let them go in turn. */
#define START 0.01

typedef struct {
    double flops, sends, receives;
    double (*messages)[2];
} phase;

static void read_doubles(FILE *file, void *values, int count) {
    if (fread(values, sizeof(double), count, file) != (size_t)count)
        MPI_Abort(MPI_COMM_WORLD, 1);
}

static phase *read_plan(const char *path, int rank, int count) {
    phase *phases = calloc(count, sizeof *phases);
    double place = 0;
    FILE *file = fopen(path, "rb");
    fseek(file, rank * sizeof(double), SEEK_SET);
    read_doubles(file, &place, 1);
    fseek(file, (long)place * sizeof(double), SEEK_SET);
    for (phase *own = phases; own < phases + count; own++) {
        read_doubles(file, own, 3);
        const int all = (int)(own->sends + own->receives);
        own->messages = calloc(all + 1, sizeof *own->messages);
        read_doubles(file, own->messages, 2 * all);
    }
    fclose(file);
    return phases;
}

static void exchange(const phase *own, int tag) {
    const int sends = (int)own->sends, all = sends + (int)own->receives;
    char *buffers[all + 1];
    MPI_Request requests[all + 1];
    for (int i = 0; i < all; i++)
        buffers[i] = calloc((size_t)own->messages[i][1] + 1, 1);
    for (int i = sends; i < all; i++)
        MPI_Irecv(buffers[i], (int)own->messages[i][1], MPI_BYTE, (int)own->messages[i][0], tag,
                  MPI_COMM_WORLD, &requests[i]);
    smpi_execute_flops(own->flops);
    for (int i = 0; i < sends; i++)
        MPI_Isend(buffers[i], (int)own->messages[i][1], MPI_BYTE, (int)own->messages[i][0], tag,
                  MPI_COMM_WORLD, &requests[i]);
    MPI_Waitall(all, requests, MPI_STATUSES_IGNORE);
    for (int i = 0; i < all; i++)
        free(buffers[i]);
}

int main(int argc, char **argv) {
    int rank;
    double norm = 0;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    const int steps = atoi(argv[2]), allreduce = atoi(argv[3]), count = atoi(argv[4]);
    phase *phases = read_plan(argv[1], rank, count);

    smpi_execute_flops((START - MPI_Wtime()) * 1e9);
    for (int step = 0; step < steps; step++) {
        for (int i = 0; i < count; i++)
            exchange(&phases[i], step * count + i);
        if (allreduce)
            MPI_Allreduce(MPI_IN_PLACE, &norm, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    }
    printf("%.12e\n", MPI_Wtime() - START);

    for (int i = 0; i < count; i++)
        free(phases[i].messages);
    free(phases);
    MPI_Finalize();
    return 0;
}
