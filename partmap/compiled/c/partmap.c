#pragma GCC visibility push(default)
#include "partmap.h"
#pragma GCC visibility pop

#include <stdlib.h>
#include <string.h>

#include "ask.h"
#include "line.h"

enum { OWN_ENTRIES = 8, MOST_SETTINGS = PM_MOST_ENTRIES - OWN_ENTRIES };

struct partmap_problem {
    pm_record given; /* the arrays and options, whose data it owns */
    int has_comm, comm;
    /* The first setting that failed, which fails the next question too, on all ranks. */
    char lost[PM_TEXT_SIZE], lost_name[PM_NAME_SIZE];
    char message[PM_TEXT_SIZE];
    pm_reply last;
};

partmap_problem *partmap_new(void) { return calloc(1, sizeof(partmap_problem)); }

void partmap_free(partmap_problem *problem) {
    for (int i = 0; problem && i < problem->given.count; i++)
        free((void *)problem->given.entries[i].data);
    free(problem);
}

const char *partmap_message(const partmap_problem *problem) {
    return problem ? problem->message : "there is no problem; partmap_new had too little memory";
}

static int finish(partmap_problem *problem, int status, const char *message) {
    pm_format(problem->message, PM_TEXT_SIZE, "%s", status == PARTMAP_OK ? "" : message);
    return status;
}

static int lose(partmap_problem *problem, int status, const char *name, const char *why) {
    pm_format(problem->message, PM_TEXT_SIZE, "%s could not be set: %s", name ? name : "NULL", why);
    if (!*problem->lost) {
        memcpy(problem->lost, problem->message, PM_TEXT_SIZE);
        pm_format(problem->lost_name, PM_NAME_SIZE, "%s", name ? name : "");
    }
    return status;
}

static void remove_setting(pm_record *given, const char *name) {
    const pm_entry *found = pm_find_entry(given, name);
    if (found) {
        free((void *)found->data);
        given->entries[found - given->entries] = given->entries[given->count - 1];
        given->count--;
    }
}

/* `sort` keeps the names of arrays and of options apart, and both from those of the question. */
static int set(partmap_problem *problem, const char *sort, const char *name, int kind, int width,
               int64_t length, const void *values) {
    char full_name[PM_NAME_SIZE];
    if (!name || strlen(sort) + strlen(name) >= PM_NAME_SIZE)
        return lose(problem, PARTMAP_BAD_INPUT, name, "there is no such name");
    pm_format(full_name, sizeof full_name, "%s%s", sort, name);
    remove_setting(&problem->given, full_name);
    if (!strcmp(name, problem->lost_name))
        *problem->lost = '\0';
    if (!values)
        return finish(problem, PARTMAP_OK, "");
    if (problem->given.count == MOST_SETTINGS)
        return lose(problem, PARTMAP_BAD_INPUT, name, "more is set than there are names");
    void *copy = calloc(length + 1, width);
    if (!copy)
        return lose(problem, PARTMAP_FAILED, name, PM_NO_MEMORY);
    memcpy(copy, values, length * width);
    pm_add_array(&problem->given, full_name, kind, width, length, copy);
    return finish(problem, PARTMAP_OK, "");
}

int partmap_set_array(partmap_problem *problem, const char *name, int type, int64_t length,
                      const void *values) {
    if (!problem)
        return PARTMAP_FAILED;
    if (type < PARTMAP_INT32 || type > PARTMAP_DOUBLE)
        return lose(problem, PARTMAP_BAD_INPUT, name, "its type is unknown");
    if (length < 0 || length > INT64_MAX / 16 || (length && !values))
        return lose(problem, PARTMAP_BAD_INPUT, name, "it is NULL, or its length is impossible");
    const int kind = type == PARTMAP_DOUBLE ? PM_REAL : PM_INTEGER;
    return set(problem, "array ", name, kind, type == PARTMAP_INT32 ? 4 : 8, length,
               length ? values : NULL);
}

int partmap_set_option(partmap_problem *problem, const char *name, const char *value) {
    if (!problem)
        return PARTMAP_FAILED;
    return set(problem, "option ", name, PM_TEXT, 1, value ? (int64_t)strlen(value) : 0, value);
}

int partmap_set_communicator(partmap_problem *problem, int comm) {
    pm_ranks ranks;
    if (!problem)
        return PARTMAP_FAILED;
    const char *failure = pm_open_ranks(&ranks, NULL, &comm, 1);
    if (failure)
        return lose(problem, PARTMAP_BAD_INPUT, "the communicator", failure);
    problem->has_comm = 1;
    problem->comm = comm;
    return finish(problem, PARTMAP_OK, "");
}

static pm_reply ask(const partmap_problem *problem, pm_question *question) {
    char place[PM_PLACE_SIZE];
    pm_ranks ranks;
    if (!problem->has_comm)
        return pm_ask(question, "");
    const char *failure = pm_open_ranks(&ranks, NULL, &problem->comm, 1);
    pm_place(place);
    pm_add_text(&question->record, "place", place);
    return failure ? pm_refusal(PM_BAD_INPUT, failure) : pm_ask_together(question, &ranks);
}

/* Bad arguments go to the helper too, so that no rank returns while the others wait for it. */
static int solve(partmap_problem *problem, const char *function, int32_t k, int64_t count,
                 int32_t *parts) {
    if (!problem)
        return PARTMAP_FAILED;
    if (count < 0 || count > INT32_MAX || (count && !parts)) {
        lose(problem, PARTMAP_BAD_INPUT, "the parts",
             "they are NULL, or their count is impossible");
        count = 0;
    }
    const pm_entry *adjncy = pm_find_entry(&problem->given, "array adjncy");
    pm_question question = {.record = problem->given, .vertices = count, .count = count};
    question.arcs = adjncy ? adjncy->head.length : 0;
    question.options = "";
    question.parts = calloc(count + 1, sizeof *parts);
    pm_add_text(&question.record, "function", function);
    pm_add_text(&question.record, "lost", problem->lost);
    pm_add_number(&question.record, "k", k);
    pm_add_number(&question.record, "count", count);
    if (!strcmp(function, "partmap_rebalance"))
        pm_add_array(&question.record, "old", PM_INTEGER, sizeof *parts, count, parts);
    problem->last = ask(problem, &question);
    *problem->lost = '\0';
    if (pm_has_answer(&problem->last) && count)
        memcpy(parts, question.parts, count * sizeof *parts);
    free(question.parts);
    if (problem->last.status == PM_FAILED && !pm_this_job()->is_run)
        pm_sweep_folder();
    pm_log("interface", function);
    const int status = problem->last.status;
    return finish(problem, status > PARTMAP_UNBALANCED ? PARTMAP_FAILED : status,
                  problem->last.text);
}

int partmap_partition(partmap_problem *problem, int32_t k, int64_t count, int32_t *parts) {
    return solve(problem, "partmap_partition", k, count, parts);
}

int partmap_map(partmap_problem *problem, int64_t count, int32_t *parts) {
    return solve(problem, "partmap_map", 0, count, parts);
}

int partmap_rebalance(partmap_problem *problem, int32_t k, int64_t count, int32_t *parts) {
    return solve(problem, "partmap_rebalance", k, count, parts);
}

int partmap_get_figure(partmap_problem *problem, const char *name, double *value) {
    if (!problem)
        return PARTMAP_FAILED;
    for (int i = 0; name && *name && value && i < PM_MOST_FIGURES; i++)
        if (!strcmp(problem->last.figures[i].name, name)) {
            *value = problem->last.figures[i].value;
            return finish(problem, PARTMAP_OK, "");
        }
    pm_format(problem->message, PM_TEXT_SIZE, "the last result has no figure %s", name ? name : "");
    return PARTMAP_BAD_INPUT;
}
