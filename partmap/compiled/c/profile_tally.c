/* The sums of one rank. They are kept in search trees, so memory follows its partners. */
#include <inttypes.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "job.h"
#include "profile.h"

/* What a persistent request does each time: a message or, with an `operation`, a collective. */
typedef struct deed {
    pm_operation *operation;
    int rank, is_partial;
    int64_t bytes;
    struct deed *next;
} deed;

typedef struct {
    int64_t key[2];
    int64_t value, messages; /* bytes, or a rank */
    deed *deeds;
} entry;

/* Rounds with the same partners are one phase of the program, and the last phase takes any further.
 * A phase is named by the number of its first round, which is the same on ranks that are in step.
 */
enum { MOST_PHASES = 32 };

static void *pairs, *this_round, *plans, *ranks;
static entry *planned;
static pm_operation *collectives;
static uint64_t partners, phase_partners[MOST_PHASES]; /* hashed */
static int64_t rounds[MOST_PHASES], first_rounds[MOST_PHASES], all_rounds;
static int phase, is_in_round, is_spoilt;
static FILE *output;

static int compare(const void *left, const void *right) {
    const int64_t *a = ((const entry *)left)->key, *b = ((const entry *)right)->key;
    const int i = a[0] == b[0];
    return (a[i] > b[i]) - (a[i] < b[i]);
}

static entry *find(void **tree, int64_t first, int64_t second) {
    const entry wanted = {{first, second}, 0, 0, NULL};
    entry **found = tfind(&wanted, tree, compare);
    return found ? *found : NULL;
}

static entry *find_or_add(void **tree, int64_t first, int64_t second, int64_t value) {
    entry *own = find(tree, first, second);
    if (own)
        return own;
    if ((own = malloc(sizeof *own))) {
        *own = (entry){{first, second}, value, 0, NULL};
        if (tsearch(own, tree, compare))
            return own;
    }
    free(own);
    pm_spoil_profile();
    return NULL;
}

void pm_spoil_profile(void) { is_spoilt = 1; }

static void add_to_plan(deed planned_deed) {
    deed *own = malloc(sizeof *own);
    if (!own) {
        pm_spoil_profile();
        return;
    }
    *own = planned_deed;
    own->next = planned->deeds;
    planned->deeds = own;
}

void pm_tally_message(int rank, int64_t bytes, int is_fetched) {
    if (planned) {
        add_to_plan((deed){NULL, rank, 0, bytes, NULL});
        return;
    }
    entry *pair = find_or_add(&this_round, rank, is_fetched, 0);
    if (pair) {
        const uint64_t mixed = (2 * (uint64_t)rank + is_fetched + 1) * UINT64_C(0x9e3779b97f4a7c15);
        partners += pair->messages++ ? 0 : mixed * (mixed >> 29 | 1);
        pair->value += bytes;
    }
}

void pm_tally_collective(pm_operation *operation, int64_t bytes, int is_partial) {
    if (planned) {
        add_to_plan((deed){operation, 0, is_partial, bytes, NULL});
        return;
    }
    if (!operation->calls++) {
        operation->next = collectives;
        collectives = operation;
    }
    operation->bytes += bytes;
    operation->partial_calls += is_partial;
}

static void move_to_phase(void *data) {
    entry *own = data, *pair = find_or_add(&pairs, own->key[0], 2 * phase + own->key[1], 0);
    if (pair) {
        pair->value += own->value;
        pair->messages += own->messages;
    }
    free(own);
}

void pm_begin_round(void) { is_in_round = 1; }

void pm_end_round(void) {
    all_rounds += is_in_round;
    is_in_round = 0;
    if (!this_round)
        return;
    phase = 0;
    while (phase < MOST_PHASES - 1 && rounds[phase] && phase_partners[phase] != partners)
        phase++;
    phase_partners[phase] = partners;
    if (!rounds[phase]++)
        first_rounds[phase] = all_rounds;
    tdestroy(this_round, move_to_phase);
    this_round = NULL;
    partners = 0;
}

void pm_plan(const pm_handle *request) {
    if (request)
        pm_forget_plan(*request);
    planned = request ? find_or_add(&plans, *request, 0, 0) : NULL;
}

void pm_start_plan(pm_handle before, pm_handle after) {
    entry *plan = find(&plans, before, 0);
    for (const deed *own = plan ? plan->deeds : NULL; own; own = own->next) {
        if (own->operation)
            pm_tally_collective(own->operation, own->bytes, own->is_partial);
        else
            pm_tally_message(own->rank, own->bytes, 0);
    }
    if (plan && after != before) {
        pm_forget_plan(after);
        tdelete(plan, &plans, compare);
        plan->key[0] = after;
        is_spoilt |= !tsearch(plan, &plans, compare);
    }
}

void pm_forget_plan(pm_handle request) {
    entry *plan = find(&plans, request, 0);
    if (!plan)
        return;
    tdelete(plan, &plans, compare);
    while (plan->deeds) {
        deed *first = plan->deeds;
        plan->deeds = first->next;
        free(first);
    }
    free(plan);
}

int64_t *pm_known_rank(pm_handle group, int rank) {
    entry *known = find_or_add(&ranks, group, rank, -1);
    return known ? &known->value : NULL;
}

void pm_forget_ranks(void) {
    tdestroy(ranks, free);
    ranks = NULL;
}

static void write_pair(const void *node, VISIT visit, int depth) {
    const entry *pair = *(entry *const *)node;
    const int64_t own = pair->key[1] / 2;
    (void)depth;
    if (visit == postorder || visit == leaf)
        fprintf(output, "%s %" PRId64 " %" PRId64 " %" PRId64 " %" PRId64 " %" PRId64 "\n",
                pair->key[1] % 2 ? "from" : "to", pair->key[0], first_rounds[own], rounds[own],
                pair->value, pair->messages);
}

/* Each rank has a file of its own, which `partmap run` joins with the others. No rank waits for
 * another, so one that lacks the profiler cannot make the job hang. */
void pm_write_profile(int rank, int size, int64_t inside, int64_t outside) {
    char path[PM_PATH_SIZE], host[PM_HOST_SIZE] = "";
    const char *folder = getenv("PARTMAP_PROFILE"), *slurms_name = getenv("SLURMD_NODENAME");
    pm_end_round();
    if (!folder || is_spoilt)
        return;
    gethostname(host, sizeof host - 1);
    pm_format(path, sizeof path, "%s/%d.XXXXXX", folder, rank);
    const int file = mkstemp(path);
    if (file < 0 || !(output = fdopen(file, "w")))
        return;
    fprintf(output, "%d %d %" PRId64 " %" PRId64 " %ld %s\n", rank, size, inside, outside,
            sysconf(_SC_NPROCESSORS_ONLN), slurms_name ? slurms_name : host);
    twalk(pairs, write_pair);
    for (const pm_operation *own = collectives; own; own = own->next)
        fprintf(output, "%s %" PRId64 " %" PRId64 " %" PRId64 " %" PRId64 "\n", own->name,
                own->calls, own->partial_calls, own->bytes, own->nanoseconds);
    fputs("end\n", output);
    fclose(output);
}
