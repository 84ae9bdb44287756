/* Putting a question to the helper, from one process or from all ranks of a communicator.
 *
 * A short greeting goes first. The helper may have the answer already, or find the graph too large.
 * Otherwise the question follows, and while the helper works, the real library makes its own
 * answer.
 */
#ifndef PM_ASK_H
#define PM_ASK_H

#include "job.h"
#include "ranks.h"
#include "record.h"

/* As in records.py. The first four are also those of partmap.h. */
enum { PM_ANSWERED, PM_FAILED, PM_BAD_INPUT, PM_UNBALANCED, PM_TOO_LARGE, PM_GO_ON };
enum { PM_MOST_FIGURES = 16 };

typedef struct {
    pm_record record;
    int64_t vertices, arcs; /* that this process has */
    const char *options;    /* as name=value&name=value */
    int64_t deadline;
    /* Runs the real library and records its answer. Returns 0 if it refused. This may be NULL. */
    int (*rival)(void *context, pm_record *answer);
    void *context;
    int32_t *parts; /* for the answer; NULL if there was no memory */
    int64_t count;
    int is_for_all; /* each rank gets the whole answer, and not its own piece */
} pm_question;

typedef struct {
    int status;
    int is_first; /* no other process got this reply before */
    int64_t objective;
    char key[PM_KEY_SIZE];
    char text[PM_TEXT_SIZE]; /* what happened, or why there is no answer */
    struct {
        char name[PM_NAME_SIZE];
        double value;
    } figures[PM_MOST_FIGURES];
} pm_reply;

/* All processes of the job that ask the same get the same, or else none gets an answer, if there is
 * a rival to fall back on. `launch` tells one launch from another. */
pm_reply pm_ask(const pm_question *question, const char *launch);
/* Collective. The pieces are gathered on rank 0, and all ranks get the same reply. */
pm_reply pm_ask_together(const pm_question *question, const pm_ranks *ranks);

pm_reply pm_refusal(int status, const char *text);
int pm_has_answer(const pm_reply *reply);

#endif
