#include "line.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "job.h"

enum { LISTENER = 3 }; /* the descriptor on which the helper finds its socket */
/* A socket that has refused for 20 tries is no longer between bind and listen, but is dead. */
enum { TRY_MS = 10, TRIES_UNTIL_DEAD = 20, TRIES = 60, POLL_MS = 1000 };

const char PM_NO_MEMORY[] = "there was too little memory";
static const char NO_START[] = "partmap's helper could not be started";
static const char ENDED[] = "partmap's helper was killed or has failed";

typedef union {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(sizeof(int))];
} one_descriptor;

void pm_fail_line(pm_line *line, const char *failure) {
    if (!line->failure)
        line->failure = failure;
}

/* Without the stand-ins, so that partmap's own calls of METIS never come back to it. */
static char **helpers_environment(void) {
    size_t count = 0, used = 0;
    while (environ && environ[count])
        count++;
    char **variables = calloc(count + 1, sizeof *variables);
    for (size_t i = 0; variables && i < count; i++)
        if (strncmp(environ[i], "LD_PRELOAD=", 11) && strncmp(environ[i], "PARTMAP_RUN=", 12))
            variables[used++] = environ[i];
    return variables;
}

/* A shell starts it and ends, so that the program is left with no child that it does not know. */
static void start_helper(int listener) {
    const pm_job *job = pm_this_job();
    const char *command[] = {"sh",
                             "-c",
                             "exec \"$@\" </dev/null >/dev/null 2>&1 &",
                             "sh",
                             job->python,
                             "-P",
                             "-m",
                             "partmap.compiled.server",
                             job->folder,
                             job->host,
                             NULL};
    char **variables = helpers_environment();
    const int copy = fcntl(listener, F_DUPFD_CLOEXEC, LISTENER + 1);
    posix_spawn_file_actions_t files;
    pid_t shell;
    if (variables && copy >= 0 && !posix_spawn_file_actions_init(&files)) {
        if (!posix_spawn_file_actions_adddup2(&files, copy, LISTENER) &&
            !posix_spawn(&shell, "/bin/sh", &files, NULL, (char *const *)command, variables))
            while (waitpid(shell, NULL, 0) < 0 && errno == EINTR)
                continue;
        posix_spawn_file_actions_destroy(&files);
    }
    if (copy >= 0)
        close(copy);
    free(variables);
}

static int new_socket(void) { return socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0); }

/* An address has room for 107 letters only, so the folder is named by its descriptor. */
static struct sockaddr_un address_in(int folder) {
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    pm_format(address.sun_path, sizeof address.sun_path, "/proc/self/fd/%d/%s.socket", folder,
              pm_this_job()->host);
    return address;
}

/* Returns the socket, or -1 with the cause in errno. */
static int connected(const struct sockaddr_un *address) {
    const int own = new_socket();
    if (own < 0)
        return -1;
    fcntl(own, F_SETFL, O_NONBLOCK);
    if (!connect(own, (const struct sockaddr *)address, sizeof *address))
        return own;
    const int error = errno;
    close(own);
    errno = error;
    return -1;
}

/* Only one process can bind the address, and that one starts the helper. */
static int connected_to_new_helper(const struct sockaddr_un *address) {
    int own = -1;
    const int listener = new_socket();
    if (listener < 0)
        return -1;
    if (!bind(listener, (const struct sockaddr *)address, sizeof *address) &&
        !listen(listener, SOMAXCONN) && (own = connected(address)) >= 0)
        start_helper(listener);
    close(listener);
    return own;
}

static void wait_for_message(pm_line *line) {
    struct pollfd wanted = {line->socket, POLLIN, 0};
    while (!line->failure) {
        const int64_t left = line->due ? line->due - pm_milliseconds() : POLL_MS;
        if (left <= 0)
            pm_fail_line(line, "the deadline had passed");
        else if (poll(&wanted, 1, left < POLL_MS ? (int)left : POLL_MS) > 0)
            return;
    }
}

/* A helper greets each connection, unless it was about to end or did not start. */
static int is_greeted(pm_line *line) {
    char byte;
    wait_for_message(line);
    return !line->failure && recv(line->socket, &byte, 1, 0) == 1;
}

static void reach_helper(pm_line *line, const struct sockaddr_un *address) {
    for (int tries = 0, refusals = 0; tries < TRIES && !line->failure; tries++) {
        int is_new = 0;
        line->socket = connected(address);
        if (line->socket < 0 && errno == ENOENT)
            is_new = (line->socket = connected_to_new_helper(address)) >= 0;
        else if (line->socket < 0 && errno == ECONNREFUSED && ++refusals == TRIES_UNTIL_DEAD)
            unlink(address->sun_path);
        if (line->socket >= 0 && is_greeted(line))
            return;
        pm_close_line(line);
        if (is_new)
            break;
        pm_nap(TRY_MS);
    }
    pm_fail_line(line, NO_START);
}

pm_line pm_open_line(int64_t deadline) {
    pm_line line = {-1, deadline ? pm_milliseconds() + deadline : 0, NULL};
    /* A helper that ends takes an empty folder with it, perhaps just now. */
    for (int turn = 0; turn < 2; turn++) {
        const char *path = pm_this_job()->folder;
        const int folder = pm_make_folder() ? open(path, O_DIRECTORY | O_CLOEXEC) : -1;
        line.failure = folder < 0 ? "partmap has no folder that is this user's alone" : NULL;
        if (folder >= 0) {
            const struct sockaddr_un address = address_in(folder);
            reach_helper(&line, &address);
            close(folder);
        }
        if (!line.failure || !access(path, F_OK))
            break;
    }
    return line;
}

void pm_close_line(pm_line *line) {
    if (line->socket >= 0)
        close(line->socket);
    line->socket = -1;
}

static struct msghdr message_of(struct iovec *byte, one_descriptor *control) {
    struct msghdr message;
    memset(&message, 0, sizeof message);
    memset(control, 0, sizeof *control);
    message.msg_iov = byte;
    message.msg_iovlen = 1;
    message.msg_control = control;
    message.msg_controllen = sizeof *control;
    return message;
}

void pm_send_memory(pm_line *line, const pm_memory *memory) {
    char byte = 0;
    struct iovec content = {&byte, 1};
    one_descriptor control;
    const struct msghdr message = message_of(&content, &control);
    control.header.cmsg_level = SOL_SOCKET;
    control.header.cmsg_type = SCM_RIGHTS;
    control.header.cmsg_len = CMSG_LEN(sizeof(int));
    memcpy(control.bytes + CMSG_LEN(0), &memory->file, sizeof(int));
    if (!line->failure && sendmsg(line->socket, &message, MSG_NOSIGNAL) != 1)
        pm_fail_line(line, ENDED);
}

void pm_send_record(pm_line *line, const pm_record *record) {
    pm_memory memory;
    if (line->failure)
        return;
    if (!pm_new_memory(&memory, pm_record_size(record))) {
        pm_fail_line(line, PM_NO_MEMORY);
        return;
    }
    pm_write_record(record, memory.bytes);
    pm_send_memory(line, &memory);
    pm_free_memory(&memory);
}

int pm_receive(pm_line *line, pm_memory *memory) {
    char byte = 0;
    int file;
    struct iovec content = {&byte, 1};
    one_descriptor control;
    struct msghdr message = message_of(&content, &control);
    *memory = (pm_memory){-1, NULL, 0};
    wait_for_message(line);
    if (line->failure)
        return 0;
    if (recvmsg(line->socket, &message, MSG_CMSG_CLOEXEC) != 1 ||
        control.header.cmsg_len != CMSG_LEN(sizeof(int))) {
        pm_fail_line(line, ENDED);
        return 0;
    }
    memcpy(&file, control.bytes + CMSG_LEN(0), sizeof file);
    if (!pm_map_memory(memory, file))
        pm_fail_line(line, PM_NO_MEMORY);
    return byte;
}

void pm_sweep_folder(void) {
    DIR *folder = opendir(pm_this_job()->folder);
    if (!folder)
        return;
    int has_ranks = 0;
    for (const struct dirent *file; (file = readdir(folder));)
        has_ranks |= !strncmp(file->d_name, "ranks-", 6);
    rewinddir(folder);
    for (const struct dirent *file; !has_ranks && (file = readdir(folder));)
        if (!strncmp(file->d_name, "answer-", 7))
            unlinkat(dirfd(folder), file->d_name, 0);
    const struct sockaddr_un address = address_in(dirfd(folder));
    const int own = connected(&address);
    if (own >= 0)
        close(own);
    else if (errno == ECONNREFUSED)
        unlink(address.sun_path);
    closedir(folder);
    rmdir(pm_this_job()->folder);
}
