/* The record in which questions and answers travel: a list of named arrays.
 *
 * records.py describes the layout, and is the other end.
 */
#ifndef PM_RECORD_H
#define PM_RECORD_H

#include <stdint.h>

enum { PM_INTEGER = 'i', PM_REAL = 'f', PM_TEXT = 't' };
enum { PM_NAME_SIZE = 40, PM_MOST_ENTRIES = 64, PM_KEY_SIZE = 33 };

typedef struct {
    char name[PM_NAME_SIZE];
    int64_t kind, width, length;
} pm_head;

typedef struct {
    pm_head head;
    const void *data; /* borrowed; NULL if the entry is `number` */
    int64_t number;
} pm_entry;

typedef struct {
    int count;
    pm_entry entries[PM_MOST_ENTRIES];
} pm_record;

/* Memory that another process can be given by its descriptor. */
typedef struct {
    int file;
    char *bytes;
    int64_t size;
} pm_memory;

/* An array that is NULL is left out. */
void pm_add_array(pm_record *record, const char *name, int kind, int width, int64_t length,
                  const void *data);
void pm_add_number(pm_record *record, const char *name, int64_t number);
void pm_add_text(pm_record *record, const char *name, const char *text);

int64_t pm_record_size(const pm_record *record);
void pm_write_record(const pm_record *record, char *bytes);
/* The entries point into `memory`. Returns 0 unless it holds a whole record of our version. */
int pm_read_record(const pm_memory *memory, pm_record *record);
const pm_entry *pm_find_entry(const pm_record *record, const char *name);
/* A text that differs for different records, and for different values of `salt`. */
void pm_record_key(const pm_record *record, const char *salt, char key[PM_KEY_SIZE]);

/* These two return 0 if they fail. The second takes over the descriptor either way. */
int pm_new_memory(pm_memory *memory, int64_t size);
int pm_map_memory(pm_memory *memory, int file);
void pm_free_memory(pm_memory *memory);

#endif
