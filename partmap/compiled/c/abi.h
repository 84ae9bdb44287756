/* Which MPI the program has loaded, and where its functions are. mpi.h is not used, so one build
 * serves Open MPI and the MPICH family alike.
 */
#ifndef PM_ABI_H
#define PM_ABI_H

#include <stdint.h>

/* A pointer in Open MPI and an int in MPICH. Either is passed in one word on Linux. */
typedef intptr_t pm_handle;

typedef enum { PM_UNKNOWN_MPI, PM_OPEN_MPI, PM_MPICH } pm_family;

/* `library` is one that uses MPI, or NULL. Returns the one to give to the functions below. */
void *pm_mpi_library(void *library);
void *pm_mpi_symbol(void *library, const char *name);
/* Sets a pointer to a function of any type, and returns whether there is such a function. */
int pm_bind(void *pointer, void *library, const char *name);
pm_family pm_mpi_family(void *library);

#endif
