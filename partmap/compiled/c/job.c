#include "job.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <sched.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "record.h"

#ifndef PM_PYTHON /* `partmap install` names the interpreter that it runs in */
#define PM_PYTHON "python3"
#endif

/* The variables with a rank and with the number of ranks. One launcher may start its daemons
 * through another, so Slurm comes last. */
static const char *const LAUNCHERS[][2] = {
    {"OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"},
    {"MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"},
    {"PMI_RANK", "PMI_SIZE"},
    {"FLUX_TASK_RANK", "FLUX_JOB_SIZE"},
    {"SLURM_PROCID", "SLURM_STEP_NUM_TASKS"},
};

/* Any of these that is set is the same on all ranks of a launch, and differs for the next. */
static const char *const LAUNCH_NAMES[] = {"PMIX_NAMESPACE", "PALS_APID", "FLUX_JOB_ID",
                                           "I_MPI_HYDRA_UUID"};

static pm_job job;

void pm_format(char *text, int size, const char *format, ...) {
    va_list values;
    va_start(values, format);
    vsnprintf(text, size, format, values);
    va_end(values);
}

static int64_t number(const char *variable, int64_t otherwise) {
    const char *text = getenv(variable);
    return text && *text ? strtoll(text, NULL, 10) : otherwise;
}

/* A copy, since the program may change its environment. */
static const char *kept(const char *variable, const char *otherwise) {
    const char *text = getenv(variable), *copy = text && *text ? strdup(text) : NULL;
    return copy ? copy : otherwise;
}

static int is_slurms_task(void) {
    return number("SLURM_PROCID", -1) == job.rank && number("SLURM_STEP_NUM_TASKS", 0) == job.size;
}

/* MPICH's launcher sets no variable for the launch, but all its proxies report to one address. */
static const char *hydras_address(char words[PM_TEXT_SIZE]) {
    struct ucred proxy;
    socklen_t size = sizeof proxy;
    if (getsockopt((int)number("PMI_FD", -1), SOL_SOCKET, SO_PEERCRED, &proxy, &size))
        return "";
    pm_format(words, PM_TEXT_SIZE, "/proc/%ld/cmdline", (long)proxy.pid);
    const int file = open(words, O_RDONLY | O_CLOEXEC);
    const ssize_t length = file < 0 ? 0 : read(file, words, PM_TEXT_SIZE - 1);
    if (file >= 0)
        close(file);
    words[length > 0 ? length : 0] = '\0';
    for (const char *word = words; word < words + length; word += strlen(word) + 1)
        if (!strcmp(word, "--control-port") && word + strlen(word) + 1 < words + length)
            return word + strlen(word) + 1;
    return "";
}

/* Each launch has its own cards. A wrapper has others than the MPI program that it starts, since
 * it may have taken the stand-ins away from that. */
static void name_cards(int launcher) {
    char words[PM_TEXT_SIZE], key[PM_KEY_SIZE];
    pm_record launch = {0};
    pm_add_number(&launch, "launcher", launcher);
    for (int i = 0; i < (int)(sizeof LAUNCH_NAMES / sizeof *LAUNCH_NAMES); i++)
        if (getenv(LAUNCH_NAMES[i]))
            pm_add_text(&launch, LAUNCH_NAMES[i], getenv(LAUNCH_NAMES[i]));
    /* Under another launcher, only some ranks may have come through srun. */
    const char *address = hydras_address(words);
    if (launcher > 0 && !*address && is_slurms_task() && !getenv("I_MPI_HYDRA_UUID"))
        pm_add_number(&launch, "step", number("SLURM_STEP_ID", 0));
    pm_record_key(&launch, address, key);
    const char *kind = dlsym(RTLD_DEFAULT, "MPI_Init") ? "mpi" : "any";
    dlerror();
    pm_format(job.cards, PM_PATH_SIZE, "%s/ranks-%s-%s-%d", job.folder, key, kind, job.size);
    pm_format(job.wrappers_cards, PM_PATH_SIZE, "%s/ranks-%s-any-%d", job.folder, key, job.size);
}

static void find_rank(void) {
    job.size = 1;
    for (int i = 0; i < (int)(sizeof LAUNCHERS / sizeof *LAUNCHERS); i++) {
        const int64_t rank = number(LAUNCHERS[i][0], -1), size = number(LAUNCHERS[i][1], 0);
        if (rank >= 0 && rank < size) {
            job.rank = (int)rank;
            job.size = (int)size;
            name_cards(i);
            return;
        }
    }
}

/* The launcher's name for the node, which is the one that a user's machine has too. */
static void find_host(void) {
    const char *name = is_slurms_task() ? getenv("SLURMD_NODENAME") : NULL;
    if (!name)
        name = getenv("PMI_HOSTNAME");
    if (!name)
        name = getenv("MPIR_CVAR_CH3_INTERFACE_HOSTNAME");
    if (name && *name)
        pm_format(job.host, PM_HOST_SIZE, "%s", name);
    else
        gethostname(job.host, PM_HOST_SIZE - 1);
    for (char *letter = job.host; *letter; letter++)
        if (*letter == '/' || *letter == ' ')
            *letter = '_';
}

static void read_job(void) {
    const char *folder = getenv("PARTMAP_RUN"), *temporary = getenv("TMPDIR");
    job.is_run = folder && *folder;
    if (job.is_run)
        pm_format(job.folder, PM_PATH_SIZE, "%s", folder);
    else /* The ranks of a node have one parent, and so share a helper. */
        pm_format(job.folder, PM_PATH_SIZE, "%s/partmap-%ld-%ld",
                  temporary && *temporary == '/' ? temporary : "/tmp", (long)geteuid(),
                  (long)getppid());
    job.is_watched = job.is_run && getenv("PARTMAP_RUN_WATCHER");
    job.min_vertices = number("PARTMAP_RUN_MIN_VERTICES", 0);
    job.deadline = number("PARTMAP_RUN_DEADLINE_MS", 0);
    job.options = kept("PARTMAP_RUN_OPTIONS", "");
    job.python = kept("PARTMAP_PYTHON", PM_PYTHON);
    find_rank();
    find_host();
}

const pm_job *pm_this_job(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, read_job);
    return &job;
}

int pm_make_folder(void) {
    struct stat about;
    const char *folder = pm_this_job()->folder;
    mkdir(folder, S_IRWXU);
    return !lstat(folder, &about) && S_ISDIR(about.st_mode) && about.st_uid == geteuid() &&
           !(about.st_mode & (S_IRWXG | S_IRWXO));
}

void pm_place(char place[PM_PLACE_SIZE]) {
    char mask[CPU_SETSIZE / 4 + 1] = "0";
    cpu_set_t cpus;
    if (sched_getaffinity(0, sizeof cpus, &cpus))
        CPU_ZERO(&cpus);
    for (int first = CPU_SETSIZE - 4, length = 0; first >= 0; first -= 4) {
        int digit = 0;
        for (int bit = 0; bit < 4; bit++)
            digit |= !!CPU_ISSET(first + bit, &cpus) << bit;
        if (digit || length)
            mask[length++] = "0123456789abcdef"[digit];
    }
    pm_format(place, PM_PLACE_SIZE, "%ld %s %s", (long)getpid(), pm_this_job()->host, mask);
}

/* In one write, so that the lines of ranks do not mix. Passing a limit would raise a signal. */
static int append(int file, const char *line) {
    struct rlimit limit;
    struct stat about;
    if (fstat(file, &about) || getrlimit(RLIMIT_FSIZE, &limit))
        return 0;
    if (S_ISREG(about.st_mode) && (rlim_t)about.st_size + strlen(line) > limit.rlim_cur)
        return 0;
    return write(file, line, strlen(line)) > 0;
}

int pm_log(const char *key, const char *text) {
    char path[PM_PATH_SIZE], line[2 * PM_TEXT_SIZE];
    if (!pm_this_job()->is_watched)
        return 0;
    pm_format(path, sizeof path, "%s/%s.log", job.folder, job.host);
    pm_format(line, sizeof line, "%" PRId64 "\t%s\t%s\n", (int64_t)time(NULL), key, text);
    const int file = open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (file < 0)
        return 0;
    const int is_written = append(file, line);
    close(file);
    return is_written;
}

void pm_tell(const char *key, int is_first, const char *text) {
    char line[2 * PM_TEXT_SIZE];
    pm_format(line, sizeof line, "partmap: %s\n", text);
    if (!pm_log(key, text) && is_first)
        append(STDERR_FILENO, line);
}

int64_t pm_milliseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

void pm_nap(int milliseconds) {
    const struct timespec length = {0, milliseconds * 1000000L};
    nanosleep(&length, NULL);
}
