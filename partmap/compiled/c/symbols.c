#include "symbols.h"

#include <dlfcn.h>
#include <link.h>
#include <string.h>

#include "job.h"

typedef struct {
    int skip;
    char path[PM_PATH_SIZE];
} wanted_library;

static const char OWN_DATA = 0;

pm_function pm_as_function(void *address) {
    pm_function function; /* C99 has no cast for this, though POSIX needs one */
    memcpy(&function, &address, sizeof function);
    return function;
}

void *pm_library_at(const void *address) {
    Dl_info about;
    if (!dladdr(address, &about) || !about.dli_fname)
        return NULL;
    void *library = dlopen(about.dli_fname, RTLD_LAZY | RTLD_NOLOAD);
    dlerror(); /* the program may look at it next */
    return library;
}

void *pm_symbol_in(void *library, const char *name) {
    Dl_info found, own;
    void *address = dlsym(library, name);
    dlerror();
    if (address && dladdr(address, &found) && dladdr(&OWN_DATA, &own) &&
        found.dli_fbase == own.dli_fbase)
        return NULL;
    return address;
}

static int copy_path(struct dl_phdr_info *library, size_t size, void *data) {
    wanted_library *wanted = data;
    (void)size;
    pm_format(wanted->path, PM_PATH_SIZE, "%s", library->dlpi_name);
    return wanted->skip-- == 0;
}

void *pm_symbol_anywhere(const char *name) {
    /* One library a pass, since calling dlopen during a pass can deadlock. */
    for (int i = 0;; i++) {
        wanted_library wanted = {i, ""};
        if (!dl_iterate_phdr(copy_path, &wanted))
            return NULL;
        void *library = *wanted.path ? dlopen(wanted.path, RTLD_LAZY | RTLD_NOLOAD) : NULL;
        if (!library)
            continue;
        void *address = pm_symbol_in(library, name);
        if (address)
            return address;
        dlclose(library);
    }
}
