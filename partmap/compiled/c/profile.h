/* The profiler. profile_calls.c stands before MPI's functions, profile_messages.c works out what a
 * call sends, and profile_tally.c adds that up and writes it down.
 */
#ifndef PM_PROFILE_H
#define PM_PROFILE_H

#include "abi.h"

/* Every argument of an MPI function is an integer, a pointer or a handle, and so one word. */
enum { PM_MOST_ARGUMENTS = 13 };
typedef intptr_t pm_word;

typedef enum {
    PM_INITS,
    PM_FINALIZES,
    PM_POSTS, /* a receive that does not wait */
    PM_WAITS,
    PM_SENDS,
    PM_EXCHANGES, /* it sends and then waits */
    PM_GETS,
    PM_UPDATES, /* one-sided, with an answer */
    PM_TO_ALL,  /* with a count for each rank */
    PM_TO_NEIGHBOURS,
    PM_COLLECTIVE, /* any other */
    PM_STARTS,
    PM_FREES_REQUEST,
    PM_FREES_GROUP, /* a communicator or a window */
} pm_kind;

/* One MPI function under all of its names. Its `letters` say what each argument is:
 *
 *   b  a buffer that may be MPI_IN_PLACE     c  a communicator     w  a window
 *   n  a count   t  its datatype             r  a rank             o  an operation
 *   N  counts    D  displacements            T  datatypes: one of each for each partner
 *   M  E  u  U   the same as N, D, t and T for what is received
 *   L  counts, one for each rank of the caller's own group
 *   m  a count of something else             k  partitions         s  requests
 *   q  the request that is made              p  the same, if it is persistent
 */
typedef struct pm_operation {
    const char *name, *letters;
    pm_kind kind;
    int64_t calls, partial_calls, bytes, nanoseconds; /* of a collective; partial: not all ranks */
    struct pm_operation *next;                        /* that has been called */
} pm_operation;

typedef struct {
    pm_operation *operation;
    int is_large; /* whether counts have 64 bits */
    pm_word arguments[PM_MOST_ARGUMENTS];
} pm_call;

/* The argument of that letter, or NULL. */
pm_word *pm_argument(pm_call *call, char letter);

/* Returns whether the functions that tell of communicators and datatypes were found. */
int pm_bind_mpi(void);
/* Returns whether this is an MPI that is known, and a job that no other has spawned. */
int pm_meet_mpi(int *rank, int *size);
/* Entry i of an array of requests or datatypes. */
pm_handle pm_handle_at(pm_word array, int64_t i);
/* The length of the call's array of that letter. */
int pm_entries(pm_call *call, char letter);
/* Tallies what a call that has succeeded sends. */
void pm_find_messages(pm_call *call);

/* The caller of all of these holds the lock. */
void pm_tally_message(int rank, int64_t bytes, int is_fetched);
void pm_tally_collective(pm_operation *operation, int64_t bytes, int is_partial);
/* In a round, a rank sends or posts receives, and then waits. */
void pm_begin_round(void);
void pm_end_round(void);
/* Until it is called with NULL, all that is tallied is kept for when this request is started. */
void pm_plan(const pm_handle *request);
/* Open MPI may give a request a new handle when it is started. */
void pm_start_plan(pm_handle before, pm_handle after);
void pm_forget_plan(pm_handle request);
/* Where the world's number for a rank of a communicator or a window is kept; at first it is -1. */
int64_t *pm_known_rank(pm_handle group, int rank);
void pm_forget_ranks(void);
void pm_spoil_profile(void);
void pm_write_profile(int rank, int size, int64_t inside, int64_t outside);

#endif
