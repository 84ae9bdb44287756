#include "ask.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "line.h"

static const char REFUSED[] = "it had refused the call";
static const pm_memory NOTHING = {-1, NULL, 0};

pm_reply pm_refusal(int status, const char *text) {
    pm_reply reply;
    memset(&reply, 0, sizeof reply);
    reply.status = status;
    reply.is_first = 1;
    pm_format(reply.text, PM_TEXT_SIZE, "%s", text);
    return reply;
}

int pm_has_answer(const pm_reply *reply) {
    return reply->status == PM_ANSWERED || reply->status == PM_UNBALANCED;
}

static int64_t number_in(const pm_record *record, const char *name, int64_t otherwise) {
    const pm_entry *entry = pm_find_entry(record, name);
    if (entry && entry->head.width * entry->head.length == sizeof otherwise)
        memcpy(&otherwise, entry->data, sizeof otherwise);
    return otherwise;
}

/* If it is an answer, `parts` then points to its `count` entries in the memory. */
static pm_reply read_reply(const pm_memory *memory, int64_t count, const void **parts) {
    pm_record record;
    if (!memory->size)
        return pm_refusal(PM_FAILED, "partmap had failed on another rank");
    if (!pm_read_record(memory, &record))
        return pm_refusal(PM_FAILED,
                          "this library cannot read the helper's reply; install it anew");
    const pm_entry *text = pm_find_entry(&record, "text"), *found = pm_find_entry(&record, "parts");
    pm_reply reply = pm_refusal((int)number_in(&record, "status", PM_FAILED), "");
    if (pm_has_answer(&reply) && !(found && found->head.width == 4 && found->head.length == count))
        return pm_refusal(PM_FAILED, "the helper's answer has the wrong length");
    *parts = found ? found->data : NULL;
    reply.objective = number_in(&record, "objective", 0);
    if (text)
        pm_format(reply.text, PM_TEXT_SIZE, "%.*s", (int)text->head.length,
                  (const char *)text->data);
    for (int i = 0, used = 0; i < record.count && used < PM_MOST_FIGURES; i++) {
        const pm_entry *entry = &record.entries[i];
        if (entry->head.kind == PM_REAL && entry->head.width == 8 && entry->head.length == 1) {
            memcpy(reply.figures[used].name, entry->head.name, PM_NAME_SIZE);
            memcpy(&reply.figures[used++].value, entry->data, sizeof(double));
        }
    }
    return reply;
}

/* The next reply, which takes the place of the one that `memory` holds. */
static pm_reply receive_reply(pm_line *line, pm_memory *memory, int64_t count, const void **parts) {
    pm_free_memory(memory);
    const int is_first = pm_receive(line, memory);
    if (line->failure)
        return pm_refusal(PM_FAILED, line->failure);
    pm_reply reply = read_reply(memory, count, parts);
    reply.is_first = is_first;
    return reply;
}

static void greet(pm_line *line, const pm_question *question, const char *key, int64_t vertices,
                  int64_t arcs) {
    char place[PM_PLACE_SIZE];
    pm_record greeting = {0};
    pm_place(place);
    pm_add_text(&greeting, "key", key);
    pm_add_text(&greeting, "options", question->options);
    pm_add_text(&greeting, "place", place);
    pm_add_text(&greeting, "cards", pm_this_job()->is_run ? pm_this_job()->cards : "");
    pm_add_number(&greeting, "vertices", vertices);
    pm_add_number(&greeting, "arcs", arcs);
    pm_add_number(&greeting, "has rival", question->rival != NULL);
    pm_send_record(line, &greeting);
}

/* Whoever first makes the question's file decides for all ranks on all nodes. A helper puts its
 * answer there. A process that got none makes it empty, and so sends all to the real library. */
static pm_reply settle_failure(pm_reply failure, const char *key, pm_memory *memory, int64_t count,
                               const void **parts) {
    char path[PM_PATH_SIZE];
    pm_format(path, sizeof path, "%s/answer-%s", pm_this_job()->folder, key);
    const int file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (file >= 0) {
        close(file);
        return failure;
    }
    if (errno != EEXIST)
        return failure;
    pm_free_memory(memory);
    if (pm_map_memory(memory, open(path, O_RDONLY | O_CLOEXEC)) && memory->size)
        failure = read_reply(memory, count, parts);
    failure.is_first = 0;
    return failure;
}

pm_reply pm_ask(const pm_question *question, const char *launch) {
    char key[PM_KEY_SIZE];
    const void *parts = NULL;
    pm_memory memory = NOTHING;
    pm_record rival = {0};
    pm_record_key(&question->record, launch, key);

    pm_line line = pm_open_line(question->deadline);
    if (!question->parts)
        pm_fail_line(&line, PM_NO_MEMORY);
    greet(&line, question, key, question->vertices, question->arcs);
    pm_reply reply = receive_reply(&line, &memory, question->count, &parts);
    if (reply.status == PM_GO_ON) {
        pm_send_record(&line, &question->record);
        if (question->rival && !question->rival(question->context, &rival))
            pm_fail_line(&line, REFUSED);
        if (question->rival)
            pm_send_record(&line, &rival);
        reply = receive_reply(&line, &memory, question->count, &parts);
    }
    if (line.failure && question->rival)
        reply = settle_failure(reply, key, &memory, question->count, &parts);
    pm_close_line(&line);

    if (pm_has_answer(&reply) && !question->parts)
        reply = pm_refusal(PM_FAILED, PM_NO_MEMORY);
    else if (pm_has_answer(&reply) && parts)
        memcpy(question->parts, parts, question->count * sizeof(int32_t));
    pm_free_memory(&memory);
    memcpy(reply.key, key, PM_KEY_SIZE);
    return reply;
}

/* What rank 0 learns of each rank before anything large is sent. */
typedef struct {
    int64_t vertices, arcs, count;
} extent;

/* All but `ranks` is used on rank 0 only. The arrays have an entry for each rank. */
typedef struct {
    const pm_ranks *ranks;
    pm_line line;
    extent *extents, total;
    int *counts, *starts;
} gathering;

static void share_reply(const pm_ranks *ranks, pm_reply *reply) {
    pm_broadcast(ranks, reply, sizeof *reply / sizeof(int));
}

/* Sends the helper the records of all ranks, one after another. */
static void send_together(gathering *all, const pm_record *record) {
    const pm_ranks *ranks = all->ranks;
    const int64_t size = pm_record_size(record), ints = size / (int64_t)sizeof(int);
    const int count = ints > INT_MAX ? INT_MAX : (int)ints;
    char *own = ints > INT_MAX ? NULL : malloc(size);
    pm_memory memory = NOTHING;
    int has_room = own != NULL;
    pm_gather(ranks, &count, 1, all->counts);
    if (ranks->rank == 0) {
        const int total = pm_starts_of(all->counts, all->starts, ranks->size);
        has_room = has_room && total >= 0 && !all->line.failure &&
                   pm_new_memory(&memory, total * (int64_t)sizeof(int));
    }
    if (pm_on_all_ranks(ranks, has_room) && own) {
        pm_write_record(record, own);
        pm_gather_uneven(ranks, own, count, memory.bytes, all->counts, all->starts);
        if (ranks->rank == 0)
            pm_send_memory(&all->line, &memory);
    } else {
        pm_fail_line(&all->line, PM_NO_MEMORY);
    }
    pm_free_memory(&memory);
    free(own);
}

static pm_reply greet_together(gathering *all, const pm_question *question, pm_memory *memory) {
    const extent own = {question->vertices, question->arcs, question->count};
    const void *parts = NULL;
    pm_reply reply = pm_refusal(PM_FAILED, "");
    pm_gather(all->ranks, &own, sizeof own / sizeof(int), all->extents);
    if (all->ranks->rank == 0) {
        for (int rank = 0; rank < all->ranks->size; rank++) {
            all->total.vertices += all->extents[rank].vertices;
            all->total.arcs += all->extents[rank].arcs;
            all->total.count += question->is_for_all && rank ? 0 : all->extents[rank].count;
        }
        all->line = pm_open_line(question->deadline);
        greet(&all->line, question, "", all->total.vertices, all->total.arcs);
        reply = receive_reply(&all->line, memory, -1, &parts);
    }
    share_reply(all->ranks, &reply);
    return reply;
}

static void deal_out(gathering *all, const pm_question *question, const void *parts) {
    const pm_ranks *ranks = all->ranks;
    if (question->is_for_all) {
        if (ranks->rank == 0 && parts)
            memcpy(question->parts, parts, question->count * sizeof(int32_t));
        pm_broadcast(ranks, question->parts, (int)question->count);
        return;
    }
    if (ranks->rank == 0) {
        for (int rank = 0; rank < ranks->size; rank++)
            all->counts[rank] = (int)all->extents[rank].count;
        pm_starts_of(all->counts, all->starts, ranks->size);
    }
    pm_scatter(ranks, parts, all->counts, all->starts, question->parts, (int)question->count);
}

static pm_reply converse_together(gathering *all, const pm_question *question) {
    const void *parts = NULL;
    pm_memory memory = NOTHING;
    pm_record rival = {0};
    pm_reply reply = greet_together(all, question, &memory);
    if (reply.status == PM_GO_ON) {
        send_together(all, &question->record);
        if (question->rival && !question->rival(question->context, &rival))
            pm_fail_line(&all->line, REFUSED);
        if (question->rival)
            send_together(all, &rival);
        if (all->ranks->rank == 0)
            reply = receive_reply(&all->line, &memory, all->total.count, &parts);
        share_reply(all->ranks, &reply);
        if (pm_has_answer(&reply))
            deal_out(all, question, parts);
    }
    pm_free_memory(&memory);
    return reply;
}

pm_reply pm_ask_together(const pm_question *question, const pm_ranks *ranks) {
    const size_t size = ranks->rank == 0 ? ranks->size : 1;
    gathering all = {.ranks = ranks, .line = {.socket = -1}};
    pm_reply reply = pm_refusal(PM_FAILED, PM_NO_MEMORY);
    all.extents = calloc(size, sizeof(extent));
    all.counts = calloc(size, sizeof(int));
    all.starts = calloc(size, sizeof(int));
    if (pm_on_all_ranks(ranks, all.extents && all.counts && all.starts && question->parts))
        reply = converse_together(&all, question);
    pm_close_line(&all.line);
    free(all.extents);
    free(all.counts);
    free(all.starts);
    return reply;
}
