/* A connection to this node's helper, which is started if there is none.
 *
 * It is a Unix socket in the job's folder. Each message is one byte and a record in shared memory.
 * After a failure the functions do nothing, so that a conversation is checked once, at its end.
 */
#ifndef PM_LINE_H
#define PM_LINE_H

#include "record.h"

typedef struct {
    int socket;
    int64_t due;         /* by pm_milliseconds, or 0 */
    const char *failure; /* the first, or NULL */
} pm_line;

/* The call may take `deadline` milliseconds from now, or with 0 any time. */
pm_line pm_open_line(int64_t deadline);
void pm_close_line(pm_line *line);
void pm_fail_line(pm_line *line, const char *failure);
void pm_send_memory(pm_line *line, const pm_memory *memory);
void pm_send_record(pm_line *line, const pm_record *record);
/* Returns the message's byte, which says whether the helper had not given this answer before. */
int pm_receive(pm_line *line, pm_memory *memory);
/* Removes the answers if no rank is left, the socket of a helper that has died, and the folder if
 * it is empty.
 */
void pm_sweep_folder(void);

extern const char PM_NO_MEMORY[];

#endif
