/* What the stand-ins for METIS and ParMETIS share: reaching the real library, and the report.
 *
 * They are built twice. Preloaded, they have the real functions' names. With PM_LINKED they have
 * the names that the linker's option --wrap calls, for programs that hold their own copy of a
 * library.
 */
#ifndef PM_STAND_IN_H
#define PM_STAND_IN_H

#include "ask.h"
#include "symbols.h"

#define PM_EXPORTED __attribute__((visibility("default")))

enum { PM_METIS_OK = 1, PM_METIS_ERROR = -4, PM_METIS_OPTIONS = 40 };

/* How a METIS was built. A ParMETIS has the widths of the METIS that it uses. */
typedef struct {
    int index_width, real_width; /* in bytes */
    int numbering_slot;          /* the place of METIS_OPTION_NUMBERING, which tells the others */
} pm_build;

typedef struct pm_call pm_call;
struct pm_call {
    const char *name;  /* that was called */
    const char *title; /* the function's name in C */
    void (*answer)(pm_call *);
    void **arguments;
    int count;
    const void *caller;
    pm_function real;
    void *library; /* that holds it, unless it is linked */
    pm_build build;
    int has_run, status; /* of the real function */
    int64_t started, real_milliseconds;
};

/* Finds the real function, and has `answer` try the call. Returns the status for the program. */
int pm_stand_in(pm_call *call);
/* Whether the call is worth asking about, and all ranks will. If so, it completes `build`. */
int pm_is_for_partmap(pm_call *call, int64_t vertices, int64_t parts, int is_counted);
/* Runs the real function, unless it has run. Returns whether it succeeded. */
int pm_run_real(pm_call *call);
void pm_report(const pm_call *call, const pm_reply *reply, int64_t vertices, int64_t parts);
/* For what would be so of every call. */
void pm_tell_once(const pm_call *call, const char *what, const char *why);

/* Entries of the program's arrays of idx_t. */
int64_t pm_index(const pm_call *call, const void *array, int64_t i);
void pm_set_index(const pm_call *call, void *array, int64_t i, int64_t value);
void pm_set_indices(const pm_call *call, void *array, const int32_t *values, int64_t count);
void pm_add_indices(pm_record *record, const pm_call *call, const char *name, int64_t length,
                    const void *array);
void pm_add_reals(pm_record *record, const pm_call *call, const char *name, int64_t length,
                  const void *array);

/* While a thread has stepped aside, its calls go to the real library. Steps of +1 and -1 nest. */
PM_EXPORTED void partmap_step_aside(int step);

/* PM_COMPANION is another function of the call's real library, or NULL. */
#ifdef PM_LINKED
#define PM_DECLARE_COMPANION(name) void name(void)
#define PM_COMPANION(call, name) ((void)(call), (pm_function)name)
#define PM_DECLARE_REAL(name) void __real_##name(void);
#define PM_OWN(name) __wrap_##name
#define PM_REAL_OF(name) __real_##name
#else
#define PM_DECLARE_COMPANION(name) struct name
#define PM_COMPANION(call, name) pm_as_function(pm_symbol_in((call)->library, #name))
#define PM_DECLARE_REAL(name)
#define PM_OWN(name) name
#define PM_REAL_OF(name) NULL
#endif

/* Every argument of these functions is a pointer, so only their number differs. */
#define PM_LIST_12(T) T a, T b, T c, T d, T e, T f, T g, T h, T i, T j, T k, T l
#define PM_LIST_13(T) PM_LIST_12(T), T m
#define PM_LIST_15(T) PM_LIST_13(T), T n, T o
#define PM_LIST_17(T) PM_LIST_15(T), T p, T q

#define PM_ONE_NAME(symbol, c_name, number, function)                                              \
    PM_DECLARE_REAL(symbol)                                                                        \
    PM_EXPORTED int PM_OWN(symbol)(PM_LIST_##number(void *)) {                                     \
        void *arguments[] = {PM_LIST_##number()};                                                  \
        pm_call call = {.name = #symbol,                                                           \
                        .title = #c_name,                                                          \
                        .answer = function,                                                        \
                        .arguments = arguments,                                                    \
                        .count = number,                                                           \
                        .caller = __builtin_return_address(0),                                     \
                        .real = PM_REAL_OF(symbol)};                                               \
        return pm_stand_in(&call);                                                                 \
    }

/* Defines a stand-in under its name in C, and the four that Fortran compilers may give it. */
#define PM_STAND_IN(c_name, upper, lower, number, function)                                        \
    PM_ONE_NAME(c_name, c_name, number, function)                                                  \
    PM_ONE_NAME(upper, c_name, number, function)                                                   \
    PM_ONE_NAME(lower, c_name, number, function)                                                   \
    PM_ONE_NAME(lower##_, c_name, number, function)                                                \
    PM_ONE_NAME(lower##__, c_name, number, function)

#endif
