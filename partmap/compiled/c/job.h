/* What this process knows of its job, from the variables of `partmap run` and of the launcher. */
#ifndef PM_JOB_H
#define PM_JOB_H

#include <stdint.h>

enum { PM_PATH_SIZE = 4096, PM_HOST_SIZE = 65, PM_PLACE_SIZE = 384, PM_TEXT_SIZE = 1024 };

typedef struct {
    int is_run;     /* whether the variables of `partmap run` are set */
    int is_watched; /* whether that command waits, to print the log and remove the folder */
    int64_t min_vertices;
    int64_t deadline; /* in milliseconds for each call, or 0 */
    const char *python, *options;
    char folder[PM_PATH_SIZE];         /* that only this user can enter */
    char cards[PM_PATH_SIZE];          /* in it, a folder in which the ranks say where they run */
    char wrappers_cards[PM_PATH_SIZE]; /* the same for processes without MPI, such as `env` */
    char host[PM_HOST_SIZE];
    int rank, size; /* 0 and 1 without a launcher */
} pm_job;

const pm_job *pm_this_job(void);
/* Returns 0 unless the folder is now there, and is this user's alone. */
int pm_make_folder(void);
/* Where this process runs, as "process host mask", with the mask of its CPUs in hexadecimal. */
void pm_place(char place[PM_PLACE_SIZE]);
/* Says what became of a call. Ranks that asked the same give one key, and one of them is first. */
void pm_tell(const char *key, int is_first, const char *text);
/* Appends to the log that `partmap run` prints. Returns 0 if there is none. */
int pm_log(const char *key, const char *text);

int64_t pm_milliseconds(void);
void pm_nap(int milliseconds);
/* Like snprintf, but a text that does not fit is meant to be cut short. */
void pm_format(char *text, int size, const char *format, ...) __attribute__((format(printf, 3, 4)));

#endif
