#include "record.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { VERSION = 1, CLOSE_ON_EXEC = 1 };

typedef struct {
    char magic[8];
    int64_t version, size;
} preamble;

static int64_t data_size(const pm_head *head) { return head->width * head->length; }

static int64_t padded(int64_t size) { return (size + 7) / 8 * 8; }

static const void *data_of(const pm_entry *entry) {
    return entry->data ? entry->data : &entry->number;
}

static pm_entry *new_entry(pm_record *record, const char *name, int kind, int width,
                           int64_t length) {
    pm_entry *entry = &record->entries[record->count++];
    memset(entry, 0, sizeof *entry);
    snprintf(entry->head.name, PM_NAME_SIZE, "%s", name);
    entry->head.kind = kind;
    entry->head.width = width;
    entry->head.length = length;
    return entry;
}

void pm_add_array(pm_record *record, const char *name, int kind, int width, int64_t length,
                  const void *data) {
    if (data && length >= 0)
        new_entry(record, name, kind, width, length)->data = data;
}

void pm_add_number(pm_record *record, const char *name, int64_t number) {
    new_entry(record, name, PM_INTEGER, sizeof number, 1)->number = number;
}

void pm_add_text(pm_record *record, const char *name, const char *text) {
    pm_add_array(record, name, PM_TEXT, 1, (int64_t)strlen(text), text);
}

int64_t pm_record_size(const pm_record *record) {
    int64_t size = sizeof(preamble);
    for (int i = 0; i < record->count; i++)
        size += (int64_t)sizeof(pm_head) + padded(data_size(&record->entries[i].head));
    return size;
}

void pm_write_record(const pm_record *record, char *bytes) {
    const preamble start = {"partmap", VERSION, pm_record_size(record)};
    memcpy(bytes, &start, sizeof start);
    bytes += sizeof start;
    for (int i = 0; i < record->count; i++) {
        const pm_entry *entry = &record->entries[i];
        const int64_t size = data_size(&entry->head);
        memcpy(bytes, &entry->head, sizeof(pm_head));
        bytes += sizeof(pm_head);
        memcpy(bytes, data_of(entry), size);
        memset(bytes + size, 0, padded(size) - size);
        bytes += padded(size);
    }
}

int pm_read_record(const pm_memory *memory, pm_record *record) {
    preamble start;
    int64_t at = sizeof start;
    record->count = 0;
    if (memory->size < at)
        return 0;
    memcpy(&start, memory->bytes, sizeof start);
    if (memcmp(start.magic, "partmap", 8) || start.version != VERSION || start.size > memory->size)
        return 0;
    while (at + (int64_t)sizeof(pm_head) <= start.size && record->count < PM_MOST_ENTRIES) {
        pm_entry *entry = &record->entries[record->count++];
        pm_head *head = &entry->head;
        memcpy(head, memory->bytes + at, sizeof *head);
        at += sizeof *head;
        if (head->width < 1 || head->length < 0 || head->length > (start.size - at) / head->width)
            return 0;
        head->name[PM_NAME_SIZE - 1] = '\0';
        entry->data = memory->bytes + at;
        at += padded(data_size(head));
    }
    return at == start.size;
}

const pm_entry *pm_find_entry(const pm_record *record, const char *name) {
    for (int i = 0; i < record->count; i++)
        if (!strcmp(record->entries[i].head.name, name))
            return &record->entries[i];
    return NULL;
}

/* Lets every bit of x change every other. */
static uint64_t stirred(uint64_t x) {
    x = (x ^ (x >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    x = (x ^ (x >> 27)) * UINT64_C(0x94d049bb133111eb);
    return x ^ (x >> 31);
}

static void absorb(uint64_t lanes[2], const void *data, int64_t size) {
    for (int64_t at = 0; at < size; at += 8) {
        uint64_t word = 0;
        memcpy(&word, (const char *)data + at, size - at < 8 ? size - at : 8);
        lanes[0] = stirred(lanes[0] ^ word);
        lanes[1] = stirred(lanes[1] + word + lanes[0]);
    }
}

void pm_record_key(const pm_record *record, const char *salt, char key[PM_KEY_SIZE]) {
    uint64_t lanes[2] = {1, 2};
    for (int i = 0; i < record->count; i++) {
        const pm_entry *entry = &record->entries[i];
        absorb(lanes, &entry->head, sizeof entry->head);
        absorb(lanes, data_of(entry), data_size(&entry->head));
    }
    absorb(lanes, salt, (int64_t)strlen(salt));
    snprintf(key, PM_KEY_SIZE, "%016" PRIx64 "%016" PRIx64, lanes[0], lanes[1]);
}

static int map(pm_memory *memory, int protection) {
    void *bytes = mmap(NULL, memory->size, protection, MAP_SHARED, memory->file, 0);
    memory->bytes = bytes == MAP_FAILED ? NULL : bytes;
    return memory->bytes != NULL;
}

int pm_new_memory(pm_memory *memory, int64_t size) {
    struct rlimit limit;
    *memory = (pm_memory){-1, NULL, size};
    /* Going past this limit would end the program with a signal. */
    if (!getrlimit(RLIMIT_FSIZE, &limit) && (rlim_t)size > limit.rlim_cur)
        return 0;
    memory->file = (int)syscall(SYS_memfd_create, "partmap", CLOSE_ON_EXEC);
    /* So would touching a page that cannot be had, and so all pages are claimed first. */
    if (memory->file >= 0 && !posix_fallocate(memory->file, 0, size) &&
        map(memory, PROT_READ | PROT_WRITE))
        return 1;
    pm_free_memory(memory);
    return 0;
}

int pm_map_memory(pm_memory *memory, int file) {
    struct stat about;
    *memory = (pm_memory){file, NULL, 0};
    if (file >= 0 && !fstat(file, &about)) {
        memory->size = about.st_size;
        if (!memory->size || map(memory, PROT_READ))
            return 1;
    }
    pm_free_memory(memory);
    return 0;
}

void pm_free_memory(pm_memory *memory) {
    if (memory->bytes)
        munmap(memory->bytes, memory->size);
    if (memory->file >= 0)
        close(memory->file);
    *memory = (pm_memory){-1, NULL, 0};
}
