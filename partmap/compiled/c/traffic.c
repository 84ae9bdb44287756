/* What the parts of a graph that stays spread over the ranks send each other. */
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "parmetis.h"

/* A row of the record. Where `to` is `from`, the volume is the part's load. */
typedef struct {
    int64_t from, to, cut, volume;
} row;

/* The rows by their pair of parts, in a hash table that doubles when it is half full. */
typedef struct {
    row *rows;
    int64_t used, size;
} table;

/* The ends of this rank's arcs that other ranks hold, grouped by those ranks. */
typedef struct {
    int *counts, *starts, *next;
    int *ends; /* first each one's number on its own rank, and then its part */
} ghosts;

static int64_t neighbour(const pm_spread_call *given, int64_t arc) {
    return pm_index(given->call, given->adjncy, arc) - given->base;
}

static int64_t first_vertex(const pm_spread_call *given, int rank) {
    return pm_index(given->call, given->vtxdist, rank) - given->base;
}

static int64_t first_arc(const pm_spread_call *given, int64_t v) {
    return pm_index(given->call, given->xadj, v) - given->base;
}

static int part_of(const pm_spread_call *given, int64_t v) {
    return (int)(pm_index(given->call, given->part, v) - given->base);
}

static int owner(const pm_spread_call *given, int64_t v) {
    int low = 0, high = given->ranks.size - 1;
    while (low < high) {
        const int middle = (low + high + 1) / 2;
        if (first_vertex(given, middle) <= v)
            low = middle;
        else
            high = middle - 1;
    }
    return low;
}

static int list_ghosts(const pm_spread_call *given, ghosts *own) {
    const int size = given->ranks.size;
    const int64_t arcs = first_arc(given, given->n);
    if (!own->counts || !own->starts || !own->next || arcs > INT_MAX || given->n > INT_MAX)
        return 0;
    for (int64_t arc = 0; arc < arcs; arc++)
        own->counts[owner(given, neighbour(given, arc))]++;
    own->counts[given->ranks.rank] = 0;
    own->ends = calloc(pm_starts_of(own->counts, own->starts, size) + (size_t)1, sizeof(int));
    memcpy(own->next, own->starts, size * sizeof(int));
    for (int64_t arc = 0; arc < arcs && own->ends; arc++) {
        const int64_t end = neighbour(given, arc);
        const int rank = owner(given, end);
        if (rank != given->ranks.rank)
            own->ends[own->next[rank]++] = (int)(end - first_vertex(given, rank));
    }
    memcpy(own->next, own->starts, size * sizeof(int));
    return own->ends != NULL;
}

/* Collective. Each rank asks the others for the parts of its ghosts. */
static int fetch_parts(const pm_spread_call *given, ghosts *own) {
    const pm_ranks *ranks = &given->ranks;
    int *counts = calloc(ranks->size, sizeof(int)), *starts = calloc(ranks->size, sizeof(int));
    int *asked = NULL, total = -1;
    if (pm_on_all_ranks(ranks, counts && starts && list_ghosts(given, own))) {
        pm_exchange(ranks, own->counts, counts);
        total = pm_starts_of(counts, starts, ranks->size);
        asked = total < 0 ? NULL : calloc(total + (size_t)1, sizeof(int));
    }
    const int has_room = pm_on_all_ranks(ranks, asked != NULL);
    if (has_room && asked) {
        pm_exchange_uneven(ranks, own->ends, own->counts, own->starts, asked, counts, starts);
        for (int i = 0; i < total; i++)
            asked[i] = part_of(given, asked[i]);
        pm_exchange_uneven(ranks, asked, counts, starts, own->ends, own->counts, own->starts);
    }
    free(counts);
    free(starts);
    free(asked);
    return has_room;
}

/* An empty slot has from == -1. */
static row *slot_of(const table *pairs, int64_t from, int64_t to) {
    const uint64_t mixed = ((uint64_t)from << 32 | (uint64_t)to) * UINT64_C(0x9e3779b97f4a7c15);
    int64_t i = (int64_t)(mixed >> 24) % pairs->size;
    while (pairs->rows[i].from >= 0 && (pairs->rows[i].from != from || pairs->rows[i].to != to))
        i = (i + 1) % pairs->size;
    return &pairs->rows[i];
}

static int grow(table *pairs) {
    table larger = {NULL, pairs->used, 2 * pairs->size + 16};
    if (!(larger.rows = malloc(larger.size * sizeof(row))))
        return 0;
    memset(larger.rows, 0xff, larger.size * sizeof(row));
    for (int64_t i = 0; i < pairs->size; i++)
        if (pairs->rows[i].from >= 0)
            *slot_of(&larger, pairs->rows[i].from, pairs->rows[i].to) = pairs->rows[i];
    free(pairs->rows);
    *pairs = larger;
    return 1;
}

static int add(table *pairs, row more) {
    if (2 * pairs->used >= pairs->size && !grow(pairs))
        return 0;
    row *found = slot_of(pairs, more.from, more.to);
    if (found->from < 0) {
        *found = (row){more.from, more.to, 0, 0};
        pairs->used++;
    }
    found->cut += more.cut;
    found->volume += more.volume;
    return 1;
}

/* A vertex is sent once to each other part that it touches; `last_sent` is the last to each. */
static int add_vertex(const pm_spread_call *given, ghosts *own, table *pairs, int64_t *last_sent,
                      int64_t v) {
    const int from = part_of(given, v);
    const int64_t load = given->vwgt ? pm_index(given->call, given->vwgt, v * given->weights) : 1;
    int has_room = add(pairs, (row){from, from, 0, load});
    for (int64_t arc = first_arc(given, v); arc < first_arc(given, v + 1) && has_room; arc++) {
        const int64_t end = neighbour(given, arc);
        const int rank = owner(given, end);
        const int to = rank == given->ranks.rank ? part_of(given, end - first_vertex(given, rank))
                                                 : own->ends[own->next[rank]++];
        const int64_t weight = given->adjwgt ? pm_index(given->call, given->adjwgt, arc) : 1;
        if (to != from)
            has_room = add(pairs, (row){from, to, weight, last_sent[to] != v + 1});
        last_sent[to] = v + 1;
    }
    return has_room;
}

void *pm_record_traffic(const pm_spread_call *given, pm_record *record) {
    const int size = given->ranks.size;
    ghosts own = {calloc(size, sizeof(int)), calloc(size, sizeof(int)), calloc(size, sizeof(int)),
                  NULL};
    int64_t *last_sent = calloc(given->k, sizeof(int64_t));
    table pairs = {NULL, 0, 0};
    int has_room = fetch_parts(given, &own) && last_sent;
    for (int64_t v = 0; v < given->n && has_room; v++)
        has_room = add_vertex(given, &own, &pairs, last_sent, v);
    free(own.counts);
    free(own.starts);
    free(own.next);
    free(own.ends);
    free(last_sent);
    if (!pm_on_all_ranks(&given->ranks, has_room)) {
        free(pairs.rows);
        return NULL;
    }
    for (int64_t i = 0, used = 0; i < pairs.size; i++)
        if (pairs.rows[i].from >= 0)
            pairs.rows[used++] = pairs.rows[i];
    pm_add_array(record, "traffic", PM_INTEGER, sizeof(int64_t), 4 * pairs.used, pairs.rows);
    pm_add_number(record, "has edge weights", given->adjwgt != NULL);
    return pairs.rows;
}
