#include "stand_in.h"

#include <dlfcn.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cards.h"
#include "probes.h"

enum { REMEMBERED = 64, RANDOM_STATE_SIZE = 128 };

/* What a call from one place reaches. It is kept, since a small call is quicker than the search. */
typedef struct {
    const char *name;
    const void *caller;
    void *outer_library, *library;
    pm_function real;
    int index_width; /* 0 if the call is never ours */
    int is_internal; /* made by a function of ParMETIS that we do not stand in for */
} route;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static route routes[REMEMBERED];
static int64_t routes_found, small_calls;
static pid_t counting_process;
static __thread int steps_aside;
static __thread void *outer_library; /* of the call that this thread is in */

void partmap_step_aside(int step) {
#ifdef PM_LINKED /* The preloaded stand-ins may lie between these and the real library. */
    static void (*next)(int);
    static int has_looked;
    if (!has_looked && pm_this_job()->is_run)
        next = (void (*)(int))pm_as_function(pm_symbol_anywhere("partmap_step_aside"));
    has_looked = 1;
    if (next)
        next(step);
#endif
    steps_aside += step;
}

/* As the dynamic linker would: first the libraries that all can see, and then the caller's own. */
static void *real_address(const char *name, void *callers_library) {
    void *address = dlsym(RTLD_NEXT, name);
    dlerror();
    if (!address && callers_library)
        address = pm_symbol_in(callers_library, name);
    if (!address && outer_library) /* after a tail call, the caller seems to be us */
        address = pm_symbol_in(outer_library, name);
    return address ? address : pm_symbol_anywhere(name);
}

static int is_in_parmetis(const void *caller, void *callers_library) {
    void *own = callers_library ? pm_symbol_in(callers_library, "ParMETIS_V3_NodeND") : NULL;
    return own && pm_library_at(own) == pm_library_at(caller);
}

static route find_route(pm_call *call) {
    route found = {call->name, call->caller, outer_library, NULL, call->real, 0, 0};
    if (!found.real) {
        void *callers_library = pm_library_at(call->caller);
        void *address = real_address(call->name, callers_library);
        found.real = pm_as_function(address);
        found.library = call->library = address ? pm_library_at(address) : NULL;
        found.is_internal = call->title[0] == 'M' && is_in_parmetis(call->caller, callers_library);
    }
    if (found.library || call->real)
        found.index_width = pm_index_width(call);
    return found;
}

static route route_of(pm_call *call) {
    route found = {0};
    pthread_mutex_lock(&lock);
    for (int i = 0; i < REMEMBERED && i < routes_found && !found.name; i++)
        if (routes[i].caller == call->caller && routes[i].name == call->name &&
            routes[i].outer_library == outer_library)
            found = routes[i];
    pthread_mutex_unlock(&lock);
    if (!found.name && (found = find_route(call)).real) {
        pthread_mutex_lock(&lock);
        routes[routes_found++ % REMEMBERED] = found;
        pthread_mutex_unlock(&lock);
    }
    return found;
}

static int call_real(const pm_call *call) {
    void **a = call->arguments;
#define FIRST_12 a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7], a[8], a[9], a[10], a[11]
    switch (call->count) {
    case 12:
        return ((int (*)(PM_LIST_12(void *)))call->real)(FIRST_12);
    case 13:
        return ((int (*)(PM_LIST_13(void *)))call->real)(FIRST_12, a[12]);
    case 15:
        return ((int (*)(PM_LIST_15(void *)))call->real)(FIRST_12, a[12], a[13], a[14]);
    default:
        return ((int (*)(PM_LIST_17(void *)))call->real)(FIRST_12, a[12], a[13], a[14], a[15],
                                                         a[16]);
    }
}

/* METIS seeds rand(), but only one rank of a node runs it. So that the ranks' random numbers stay
 * alike, it is lent a state of its own. */
static void lend_random_state(int step) {
    static int32_t lent[RANDOM_STATE_SIZE / sizeof(int32_t)];
    static char *programs;
    static int borrowers;
    pthread_mutex_lock(&lock);
    borrowers += step;
    if (step > 0 && borrowers == 1)
        programs = initstate(1, (char *)lent, sizeof lent);
    if (step < 0 && borrowers == 0)
        setstate(programs);
    pthread_mutex_unlock(&lock);
}

int pm_run_real(pm_call *call) {
    if (!call->has_run) {
        const int64_t started = pm_milliseconds();
        call->status = call_real(call);
        call->has_run = 1;
        call->real_milliseconds = pm_milliseconds() - started;
    }
    return call->status == PM_METIS_OK;
}

void pm_tell_once(const pm_call *call, const char *what, const char *why) {
    static int has_told;
    char text[PM_TEXT_SIZE];
    pm_format(text, sizeof text, "%s: %s%s", call->title, what, why);
    if (!has_told)
        pm_tell(call->title, pm_this_job()->rank == 0, text);
    has_told = 1;
}

static void tell_of_unknown_library(const pm_call *call) {
    pm_tell_once(call, "the program's own library answered, because ",
                 "it is neither METIS 5 nor ParMETIS 4");
}

int pm_stand_in(pm_call *call) {
    const int is_ours = pm_this_job()->is_run && !steps_aside;
    const route found = route_of(call);
    if (!found.real) {
        pm_tell_once(call, "it failed, because ", "the program has loaded no library that has it");
        return PM_METIS_ERROR;
    }
    void *before = outer_library;
    call->real = found.real;
    call->library = outer_library = found.library;
    call->build.index_width = found.index_width;
    partmap_step_aside(1);
    if (is_ours && !found.is_internal && !found.index_width)
        tell_of_unknown_library(call);
    else if (is_ours && !found.is_internal)
        call->answer(call);
    if (call->status != PM_METIS_OK)
        pm_run_real(call);
    if (call->started)
        lend_random_state(-1);
    partmap_step_aside(-1);
    outer_library = before;
    return call->status;
}

/* The first is logged at once, since a program may end without its destructors. */
static void count_small_call(void) {
    pthread_mutex_lock(&lock);
    if (small_calls++ == 0) {
        counting_process = getpid();
        pm_log("small", "1");
    }
    pthread_mutex_unlock(&lock);
}

__attribute__((destructor)) static void log_small_calls(void) {
    char count[32];
    pm_format(count, sizeof count, "%" PRId64, small_calls - 1);
    if (small_calls > 1 && counting_process == getpid())
        pm_log("small", count);
}

int pm_is_for_partmap(pm_call *call, int64_t vertices, int64_t parts, int is_counted) {
    if (vertices < pm_this_job()->min_vertices || parts < 2 || parts > vertices) {
        if (is_counted)
            count_small_call();
        return 0;
    }
    if (!pm_all_ranks_are_here())
        return 0;
    call->started = pm_milliseconds();
    lend_random_state(1);
    if (pm_probe_build(call))
        return 1;
    tell_of_unknown_library(call);
    return 0;
}

void pm_report(const pm_call *call, const pm_reply *reply, int64_t vertices, int64_t parts) {
    char text[PM_TEXT_SIZE + 256], own[64] = "";
    const int64_t all = pm_milliseconds() - call->started, real = call->real_milliseconds;
    const char *library = call->title[0] == 'M' ? "METIS" : "ParMETIS";
    /* Without %f, which the program's locale would change. */
    if (call->has_run)
        pm_format(own, sizeof own, " (%s %" PRId64 ".%02d s)", library, real / 1000,
                  (int)(real % 1000 / 10));
    pm_format(text, sizeof text,
              "%s, %" PRId64 " vertices into %" PRId64 " parts: %s%s%s; %" PRId64 ".%02d s%s",
              call->title, vertices, parts, pm_has_answer(reply) ? "" : library,
              pm_has_answer(reply) ? "" : " answered, because ", reply->text, all / 1000,
              (int)(all % 1000 / 10), own);
    pm_tell(reply->key, reply->is_first, text);
}

int64_t pm_index(const pm_call *call, const void *array, int64_t i) {
    return call->build.index_width == 4 ? ((const int32_t *)array)[i] : ((const int64_t *)array)[i];
}

void pm_set_index(const pm_call *call, void *array, int64_t i, int64_t value) {
    if (call->build.index_width == 4)
        ((int32_t *)array)[i] = (int32_t)value;
    else
        ((int64_t *)array)[i] = value;
}

void pm_set_indices(const pm_call *call, void *array, const int32_t *values, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        pm_set_index(call, array, i, values[i]);
}

void pm_add_indices(pm_record *record, const pm_call *call, const char *name, int64_t length,
                    const void *array) {
    pm_add_array(record, name, PM_INTEGER, call->build.index_width, length, array);
}

void pm_add_reals(pm_record *record, const pm_call *call, const char *name, int64_t length,
                  const void *array) {
    pm_add_array(record, name, PM_REAL, call->build.real_width, length, array);
}
