/* Finding functions and data in the libraries that the program has loaded. */
#ifndef PM_SYMBOLS_H
#define PM_SYMBOLS_H

typedef void (*pm_function)(void);

pm_function pm_as_function(void *address);
/* A handle for dlsym of the library that holds `address`, which then stays loaded; or NULL. */
void *pm_library_at(const void *address);
/* In a library or in those that it needs. What this library itself defines is never found. */
void *pm_symbol_in(void *library, const char *name);
/* In any library, even one that was loaded with RTLD_LOCAL, as Python loads them. */
void *pm_symbol_anywhere(const char *name);

#endif
