/* Drives partmap.h by the file RANK.txt. Its lines are "array NAME TYPE LENGTH VALUES...",
 * "option NAME VALUE", "figure NAME", and "FUNCTION K COUNT PARTS...". For the last two it writes
 * a line to RANK.out: the status, the message and the values, with | between them.
 */
#include <partmap.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifdef WITH_MPI
#include <mpi.h>
#endif

static FILE *in, *out;

static double number(void) {
    double value;
    if (fscanf(in, "%lf", &value) != 1)
        abort();
    return value;
}

static void *numbers(int type, int length) {
    void *values = malloc(length > 0 ? length * (type == PARTMAP_INT32 ? 4 : 8) : 1);
    for (int i = 0; i < length; i++)
        if (type == PARTMAP_INT32)
            ((int32_t *)values)[i] = (int32_t)number();
        else if (type == PARTMAP_INT64)
            ((int64_t *)values)[i] = (int64_t)number();
        else
            ((double *)values)[i] = number();
    return values;
}

static void solve(partmap_problem *problem, const char *function) {
    const int k = (int)number(), count = (int)number();
    int32_t *parts = numbers(PARTMAP_INT32, count);
    const int status = *function == 'p'   ? partmap_partition(problem, k, count, parts)
                       : *function == 'm' ? partmap_map(problem, count, parts)
                                          : partmap_rebalance(problem, k, count, parts);
    fprintf(out, "%d|%s|", status, partmap_message(problem));
    for (int i = 0; i < count; i++)
        fprintf(out, " %d", (int)parts[i]);
    fprintf(out, "\n");
    free(parts);
}

static void obey(partmap_problem *problem, const char *word) {
    char name[200], text[200];
    double value = 0;
    if (!strcmp(word, "array") && fscanf(in, "%199s", name) == 1) {
        const int type = (int)number(), length = (int)number();
        void *values = numbers(type, length);
        partmap_set_array(problem, name, type, length, values);
        free(values);
    } else if (!strcmp(word, "option") && fscanf(in, "%199s %199s", name, text) == 2) {
        partmap_set_option(problem, name, strcmp(text, "None") ? text : NULL);
    } else if (!strcmp(word, "figure") && fscanf(in, "%199s", name) == 1) {
        const int status = partmap_get_figure(problem, name, &value);
        fprintf(out, "%d|%s|%.17g\n", status, partmap_message(problem), value);
    } else {
        solve(problem, word);
    }
}

int main(void) {
    char word[200];
    int rank = 0;
    partmap_problem *problem = partmap_new();
#ifdef WITH_MPI
    MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    partmap_set_communicator(problem, MPI_Comm_c2f(MPI_COMM_WORLD));
#else
    partmap_problem *other = partmap_new();
    if (partmap_set_communicator(other, 0) != PARTMAP_BAD_INPUT ||
        partmap_map(NULL, 0, NULL) != PARTMAP_FAILED || !*partmap_message(NULL))
        abort();
    partmap_free(other);
#endif
    sprintf(word, "%d.txt", rank);
    in = fopen(word, "r");
    sprintf(word, "%d.out", rank);
    out = fopen(word, "w");
    while (fscanf(in, "%199s", word) == 1)
        obey(problem, word);
    partmap_free(problem);
    fclose(in);
    fclose(out);
#ifdef WITH_MPI
    MPI_Finalize();
#endif
    return 0;
}
