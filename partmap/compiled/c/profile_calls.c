/* Stand before MPI's functions, time them, and pass them on.
 *
 * Fortran's bindings call the C functions by their PMPI_ names, so those are defined too, and only
 * the outermost call of a thread counts. Each function takes and passes on as many words as the
 * longest has. The calling conventions of 64-bit Linux allow that: the rest are never looked at.
 */
#include <dlfcn.h>
#include <limits.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "profile.h"
#include "symbols.h"

#define WORDS                                                                                      \
    pm_word a, pm_word b, pm_word c, pm_word d, pm_word e, pm_word f, pm_word g, pm_word h,        \
        pm_word i, pm_word j, pm_word k, pm_word l, pm_word m

enum { FAILED = 16 }; /* a class of error in every MPI */
enum { KEPT_ARRAYS = 4096 };

typedef struct {
    const char *name, *narrow_name; /* the second is the same without large counts */
    void *next;
    int narrows;
} symbol;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static __thread int depth;
static int is_on, rank, size, threads_inside;
static int64_t began, entered, inside; /* in nanoseconds */

static int64_t now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * INT64_C(1000000000) + time.tv_nsec;
}

static void *next_of(const char *name) {
    void *address = dlsym(RTLD_NEXT, name);
    dlerror();
    return address ? address : pm_symbol_anywhere(name);
}

/* A copy in ints, or NULL if they cannot hold it. */
static int *narrowed(const int64_t *wide, int count) {
    int *narrow = calloc(count + (size_t)1, sizeof(int));
    for (int i = 0; narrow && i < count; i++) {
        if (wide[i] != (narrow[i] = (int)wide[i])) {
            free(narrow);
            return NULL;
        }
    }
    return narrow;
}

/* A collective that does not wait needs its arrays until it is done, so the last few are kept. */
static void free_later(int *array) {
    static int *kept[KEPT_ARRAYS], turn;
    pthread_mutex_lock(&lock);
    free(kept[turn]);
    kept[turn] = array;
    turn = (turn + 1) % KEPT_ARRAYS;
    pthread_mutex_unlock(&lock);
}

static int invoke(void *function, const pm_word *a) {
    depth++;
    const int status = ((int (*)(WORDS))pm_as_function(function))(
        a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11], a[12]);
    depth--;
    return status;
}

/* mpi4py uses the functions for large counts if their names exist, and now they always do. Where
 * the MPI lacks them, the call becomes an ordinary one. */
static int invoke_narrow(void *function, pm_call *call) {
    const char *letters = call->operation->letters;
    pm_call narrow = *call;
    int *copies[PM_MOST_ARGUMENTS] = {NULL}, fits = 1;
    for (int i = 0; letters[i] && fits; i++) {
        const pm_word own = call->arguments[i];
        fits = !strchr("nm", letters[i]) || own <= INT_MAX;
        if (strchr("NDMEL", letters[i]) && own) {
            if (pm_bind_mpi())
                copies[i] = narrowed((const int64_t *)own, pm_entries(call, letters[i]));
            narrow.arguments[i] = (pm_word)copies[i];
            fits = copies[i] != NULL;
        }
    }
    const int status = fits ? invoke(function, narrow.arguments) : FAILED;
    for (int i = 0; letters[i] && !pm_argument(call, 'p'); i++)
        if (copies[i] && pm_argument(call, 'q'))
            free_later(copies[i]);
        else
            free(copies[i]);
    return status;
}

static int pass_on(symbol *own, pm_call *call) {
    void *next = __atomic_load_n(&own->next, __ATOMIC_ACQUIRE);
    if (!next) {
        next = next_of(own->name);
        own->narrows = !next;
        next = next ? next : next_of(own->narrow_name);
        __atomic_store_n(&own->next, next, __ATOMIC_RELEASE);
    }
    if (!next)
        return FAILED;
    return own->narrows ? invoke_narrow(next, call) : invoke(next, call->arguments);
}

/* The handles of the requests that a call starts or frees, as they are before it. */
static pm_handle *requests_of(pm_call *call, int *count) {
    const pm_word *requests = pm_argument(call, 's'), *given = pm_argument(call, 'n');
    *count = !requests || !*requests ? 0 : given ? (int)*given : 1;
    pm_handle *handles = *count > 0 ? malloc(*count * sizeof(pm_handle)) : NULL;
    if (!handles && *count > 0)
        pm_spoil_profile();
    *count = handles ? *count : 0;
    for (int i = 0; i < *count; i++)
        handles[i] = pm_handle_at(*requests, i);
    return handles;
}

static void account(pm_call *call, const pm_handle *requests, int count) {
    const pm_kind kind = call->operation->kind;
    const pm_word *persistent = pm_argument(call, 'p');
    if (persistent) {
        const pm_handle request = pm_handle_at(*persistent, 0);
        pm_plan(&request);
    }
    pm_find_messages(call);
    pm_plan(NULL);
    for (int i = 0; i < count && kind == PM_STARTS; i++)
        pm_start_plan(requests[i], pm_handle_at(*pm_argument(call, 's'), i));
    if (persistent)
        return;
    const int only_begins = kind == PM_SENDS || kind == PM_GETS || kind == PM_UPDATES ||
                            kind == PM_STARTS || kind == PM_POSTS;
    if (only_begins || kind == PM_EXCHANGES || kind == PM_TO_ALL || kind == PM_TO_NEIGHBOURS)
        pm_begin_round();
    if (!only_begins && !pm_argument(call, 'q'))
        pm_end_round();
}

/* A rank is inside MPI while any of its threads is. */
static int timed(symbol *own, pm_call *call) {
    const pm_kind kind = call->operation->kind;
    int count;
    pthread_mutex_lock(&lock);
    const int64_t start = now();
    entered = threads_inside++ ? entered : start;
    pm_handle *requests = requests_of(call, &count);
    /* Before the call, since another thread may be given the same handle right after it. */
    if (kind == PM_FREES_REQUEST && count)
        pm_forget_plan(requests[0]);
    if (kind == PM_FREES_GROUP)
        pm_forget_ranks();
    pthread_mutex_unlock(&lock);

    const int status = pass_on(own, call);

    pthread_mutex_lock(&lock);
    depth++;
    if (!status)
        account(call, requests, count);
    depth--;
    const int64_t end = now();
    call->operation->nanoseconds += end - start;
    inside += --threads_inside ? 0 : end - entered;
    pthread_mutex_unlock(&lock);
    free(requests);
    return status;
}

static int profiled(symbol *own, pm_call *call) {
    const pm_kind kind = call->operation->kind;
    if (!depth && is_on && kind == PM_FINALIZES) {
        is_on = 0;
        pm_write_profile(rank, size, inside, now() - began - inside);
    }
    if (!depth && is_on)
        return timed(own, call);
    const int status = pass_on(own, call);
    if (!depth && kind == PM_INITS && !status) {
        is_on = pm_meet_mpi(&rank, &size);
        began = now();
    }
    return status;
}

/* clang-format off */
#define NAMED(name, suffix, operation, is_large)                                                   \
    __attribute__((visibility("default"))) int name##suffix(WORDS) {                               \
        static symbol own = {#name #suffix, #name, NULL, 0};                                       \
        pm_call call = {&operation, is_large, {a, b, c, d, e, f, g, h, i, j, k, l, m}};            \
        return profiled(&own, &call);                                                              \
    }

#define PLAIN(name, kind, letters)                                                                 \
    static pm_operation name = {#name, letters, PM_##kind, 0, 0, 0, 0, NULL};                      \
    NAMED(MPI_##name, , name, 0)                                                                   \
    NAMED(PMPI_##name, , name, 0)

/* Since MPI 4, a function with counts has a twin for large ones. */
#define COUNTED(name, kind, letters)                                                               \
    PLAIN(name, kind, letters)                                                                     \
    NAMED(MPI_##name, _c, name, 1)                                                                 \
    NAMED(PMPI_##name, _c, name, 1)

#define SEND(name, immediate)                                                                      \
    COUNTED(name, SENDS, ".ntr.c")                                                                 \
    COUNTED(immediate, SENDS, ".ntr.cq")                                                           \
    COUNTED(name##_init, SENDS, ".ntr.cp")

#define GROUP(name, immediate, kind, letters)                                                      \
    COUNTED(name, kind, letters)                                                                   \
    COUNTED(immediate, kind, letters "q")                                                          \
    COUNTED(name##_init, kind, letters ".p")

#include "profile_table.h"
