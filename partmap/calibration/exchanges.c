/* Time exchanges between pairs of ranks, as `partmap calibrate` orders them. Python would add more
 * to each message than a message costs, so this part is C. It decides nothing.
 *
 * Rank 0 first prints each rank's host. It then reads orders "BYTES MESSAGES REPEATS PAIRS A B
 * ...", in which all pairs A B run at once. For each it prints the median seconds of an exchange,
 * in which both ranks send each other that many messages. Each line of ours starts with "partmap".
 */
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { BYTES, MESSAGES, REPEATS, PAIRS, WORDS };
enum { TRIALS = 5 };

static void *allocated(size_t count, size_t size) {
    void *memory = malloc(count * size + 1);
    if (!memory) {
        MPI_Abort(MPI_COMM_WORLD, 1);
        exit(1);
    }
    return memset(memory, 1, count * size + 1); /* untouched pages would all be one page */
}

static void print_hosts(int rank, int size) {
    char own[MPI_MAX_PROCESSOR_NAME] = "", *all = allocated(rank ? 0 : size, sizeof own);
    const char *slurms_name = getenv("SLURMD_NODENAME");
    int length;
    if (slurms_name)
        snprintf(own, sizeof own, "%s", slurms_name);
    else
        MPI_Get_processor_name(own, &length);
    MPI_Gather(own, sizeof own, MPI_CHAR, all, sizeof own, MPI_CHAR, 0, MPI_COMM_WORLD);
    for (int i = 0; i < size && !rank; i++)
        printf("%s %s%s", i ? "" : "\npartmap", all + i * sizeof own, i == size - 1 ? "\n" : "");
    free(all);
}

/* Each rank's partner, or -1. At the end of the input, the order has no pairs. */
static void read_order(int order[WORDS], int *partners, int size) {
    fflush(stdout);
    if (scanf("%d %d %d %d", &order[BYTES], &order[MESSAGES], &order[REPEATS], &order[PAIRS]) != 4)
        order[PAIRS] = 0;
    for (int i = 0; i < size; i++)
        partners[i] = -1;
    for (int i = 0, a, b; i < order[PAIRS] && scanf("%d %d", &a, &b) == 2; i++) {
        partners[a] = b;
        partners[b] = a;
    }
}

static void exchange(const int order[WORDS], int partner, char *data, MPI_Request *requests) {
    const int count = order[MESSAGES], bytes = order[BYTES];
    for (int i = 0; i < count; i++)
        MPI_Irecv(data + (size_t)i * bytes, bytes, MPI_BYTE, partner, 0, MPI_COMM_WORLD,
                  &requests[i]);
    for (int i = count; i < 2 * count; i++)
        MPI_Isend(data + (size_t)i * bytes, bytes, MPI_BYTE, partner, 0, MPI_COMM_WORLD,
                  &requests[i]);
    MPI_Waitall(2 * count, requests, MPI_STATUSES_IGNORE);
}

static int compare(const void *left, const void *right) {
    const double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

/* The exchanges before the first trial make the connection and bring the pair into step. */
static double timed(const int order[WORDS], int partner) {
    char *data = allocated(partner < 0 ? 0 : 2 * (size_t)order[MESSAGES], order[BYTES]);
    MPI_Request *requests = allocated(2 * (size_t)order[MESSAGES], sizeof(MPI_Request));
    double seconds[1 + TRIALS] = {0};
    MPI_Barrier(MPI_COMM_WORLD);
    for (int trial = 0; trial <= TRIALS && partner >= 0; trial++) {
        const double start = MPI_Wtime();
        for (int i = 0; i < order[REPEATS]; i++)
            exchange(order, partner, data, requests);
        seconds[trial] = (MPI_Wtime() - start) / order[REPEATS];
    }
    free(data);
    free(requests);
    qsort(seconds + 1, TRIALS, sizeof(double), compare);
    return seconds[1 + TRIALS / 2];
}

int main(int argc, char **argv) {
    int rank, size, partner, order[WORDS] = {0};
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    int *partners = allocated(rank ? 0 : size, sizeof(int));
    double *times = allocated(rank ? 0 : size, sizeof(double));
    print_hosts(rank, size);
    for (;;) {
        if (!rank)
            read_order(order, partners, size);
        MPI_Bcast(order, WORDS, MPI_INT, 0, MPI_COMM_WORLD);
        if (!order[PAIRS])
            break;
        MPI_Scatter(partners, 1, MPI_INT, &partner, 1, MPI_INT, 0, MPI_COMM_WORLD);
        double seconds = timed(order, partner);
        MPI_Gather(&seconds, 1, MPI_DOUBLE, times, 1, MPI_DOUBLE, 0, MPI_COMM_WORLD);
        if (rank)
            continue;
        printf("\npartmap");
        for (int i = 0; i < size; i++)
            if (partners[i] >= 0)
                printf(" %.6e", times[i]);
        printf("\n");
    }
    free(partners);
    free(times);
    MPI_Finalize();
    return 0;
}
