/* partmap's interface for C and C++: partition, map and rebalance a graph.
 *
 * The manual's page "C and Fortran reference" lists the names of the arrays, options and figures.
 * New ones need no new functions, so a built program keeps working. No function exits or prints.
 * The work is done by a helper process, which is started when it is first needed.
 */
#ifndef PARTMAP_H
#define PARTMAP_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A graph and its options. One thread may use it at a time. */
typedef struct partmap_problem partmap_problem;

/* What the functions return. After any but the first, partmap_message says more. */
enum {
    PARTMAP_OK = 0,
    PARTMAP_FAILED = 1,    /* memory ran out, or the helper failed */
    PARTMAP_BAD_INPUT = 2, /* an argument, an array or an option is not valid */
    PARTMAP_UNBALANCED = 3 /* the parts are written, but they miss the balance bound */
};

/* The types of an array's entries. */
enum { PARTMAP_INT32 = 1, PARTMAP_INT64 = 2, PARTMAP_DOUBLE = 3 };

/* Returns NULL if there is no memory. The other functions then return PARTMAP_FAILED. */
partmap_problem *partmap_new(void);
void partmap_free(partmap_problem *problem);

/* Sets an array, such as "xadj", "adjncy" or "vertex_weights". The values are copied. */
int partmap_set_array(partmap_problem *problem, const char *name, int type, int64_t length,
                      const void *values);

/* Sets an option as on the command line, such as "hierarchy" to "4:8:6". NULL removes it. Names and
 * values are checked when they are used, by one of the three functions below. */
int partmap_set_option(partmap_problem *problem, const char *name, const char *value);

/* Makes the arrays this rank's rows of a graph, with global numbers in "adjncy", and the three
 * functions below collective. Pass MPI_Comm_c2f(comm), which is an int under every MPI. */
int partmap_set_communicator(partmap_problem *problem, int comm);

/* These write the part of each of the `count` vertices that this process has. */

/* Into k parts, with a small cut. */
int partmap_partition(partmap_problem *problem, int32_t k, int64_t count, int32_t *parts);
/* Onto the machine that the options describe, or else the communicator's ranks or the job's. */
int partmap_map(partmap_problem *problem, int64_t count, int32_t *parts);
/* From the old `parts`, moving little data: into k parts, or with k = 0 onto the machine. */
int partmap_rebalance(partmap_problem *problem, int32_t k, int64_t count, int32_t *parts);

/* Reads a figure of the last result, such as "cut" or "step_time". */
int partmap_get_figure(partmap_problem *problem, const char *name, double *value);

/* Why the last call did not return PARTMAP_OK. The text lasts until the next call. */
const char *partmap_message(const partmap_problem *problem);

#ifdef __cplusplus
}
#endif

#endif
