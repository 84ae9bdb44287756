#include "cards.h"

#include <dirent.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "line.h"

/* Ranks that do not wait for each other in MPI_Init still start within seconds. */
enum { PATIENCE_MS = 5000, LOOK_MS = 50 };

static int has_used_folder, all_are_here;

static void read_link(const char *path, char text[PM_PLACE_SIZE]) {
    const ssize_t length = readlink(path, text, PM_PLACE_SIZE - 1);
    text[length > 0 ? length : 0] = '\0';
}

static void card_path(char path[PM_PATH_SIZE], const char *cards) {
    pm_format(path, PM_PATH_SIZE, "%s/%d", cards, pm_this_job()->rank);
}

/* The process that left this rank's card, if that was on this host, and otherwise 0. */
static long holder(const char *cards) {
    char path[PM_PATH_SIZE], card[PM_PLACE_SIZE], host[PM_HOST_SIZE];
    long process;
    card_path(path, cards);
    read_link(path, card);
    const int is_read = sscanf(card, "%ld %64s", &process, host) == 2;
    return is_read && !strcmp(host, pm_this_job()->host) ? process : 0;
}

__attribute__((constructor)) static void leave_card(void) {
    char path[PM_PATH_SIZE], draft[PM_PATH_SIZE], place[PM_PLACE_SIZE];
    const pm_job *job = pm_this_job();
    if (!job->is_run || job->size == 1)
        return;
    const int error = errno;
    const long other = holder(job->cards);
    /* A process that a rank starts inherits its variables, but is no rank. */
    if ((!other || other == getpid() || kill((pid_t)other, 0)) && pm_make_folder()) {
        mkdir(job->cards, S_IRWXU);
        pm_place(place);
        card_path(path, job->cards);
        pm_format(draft, sizeof draft, "%s/.%d", job->cards, job->rank);
        if (symlink(place, path) && !symlink(place, draft))
            rename(draft, path);
    }
    errno = error;
}

static int count_cards(void) {
    int count = 0;
    DIR *cards = opendir(pm_this_job()->cards);
    if (!cards)
        return 0;
    for (const struct dirent *card; (card = readdir(cards));)
        count += card->d_name[0] != '.';
    closedir(cards);
    return count;
}

/* Ranks may count differently on a slow file system, so the first verdict holds for all. */
static void call_the_roll(void) {
    char path[PM_PATH_SIZE], verdict[PM_PLACE_SIZE], text[PM_TEXT_SIZE];
    const pm_job *job = pm_this_job();
    const int64_t until = pm_milliseconds() + PATIENCE_MS;
    int count = 0, is_first = 0;
    pm_format(path, sizeof path, "%s.roll", job->cards);
    for (read_link(path, verdict); !*verdict; read_link(path, verdict)) {
        count = count_cards();
        if (count == job->size || pm_milliseconds() > until) {
            is_first = !symlink(count == job->size ? "all" : "some", path);
            read_link(path, verdict);
            break;
        }
        pm_nap(LOOK_MS);
    }
    all_are_here = !strcmp(verdict, "all");
    pm_format(
        text, sizeof text,
        "the program's own library answered all calls, because only %d of %d ranks were seen; "
        "every rank needs the variables of `partmap run --env`, and must share the folder %s",
        count, job->size, job->folder);
    if (!all_are_here && (is_first || (!*verdict && job->rank == 0)))
        pm_tell("roll", 1, text);
}

int pm_all_ranks_are_here(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    has_used_folder = 1;
    if (pm_this_job()->size == 1)
        return 1;
    pthread_once(&once, call_the_roll);
    return all_are_here;
}

/* Takes this process's card, if it is there, and after the last card their folder. */
static void take_card_from(const char *cards) {
    char path[PM_PATH_SIZE];
    if (holder(cards) != getpid())
        return;
    card_path(path, cards);
    if (unlink(path) || rmdir(cards))
        return;
    pm_format(path, sizeof path, "%s.roll", cards);
    unlink(path);
    has_used_folder = 1;
}

/* Where no `partmap run` waits to remove the folder, the last rank to leave does. */
__attribute__((destructor)) static void take_card(void) {
    const pm_job *job = pm_this_job();
    if (!job->is_run || job->is_watched)
        return;
    if (job->size > 1) {
        take_card_from(job->cards);
        take_card_from(job->wrappers_cards);
    }
    if (has_used_folder)
        pm_sweep_folder();
}
