#include "abi.h"

#include <dlfcn.h>
#include <string.h>

#include "symbols.h"

enum { VERSION_SIZE = 8192 };

void *pm_mpi_library(void *library) {
    if (pm_mpi_symbol(library, "MPI_Initialized"))
        return library;
    return pm_library_at(pm_symbol_anywhere("MPI_Initialized"));
}

/* In the order of the dynamic linker, since a program may hold its own copy of Open MPI's data. */
void *pm_mpi_symbol(void *library, const char *name) {
    void *address = dlsym(RTLD_DEFAULT, name);
    dlerror();
    return address || !library ? address : pm_symbol_in(library, name);
}

int pm_bind(void *pointer, void *library, const char *name) {
    void *address = pm_mpi_symbol(library, name);
    memcpy(pointer, &address, sizeof address);
    return address != NULL;
}

/* Both MPIs can be built for the interface of MPI 5, whose handles differ from their own. */
static int has_standard_interface(void *library) {
    int (*get_version)(int *, int *), major = -1, minor = -1;
    if (pm_bind(&get_version, library, "MPI_Abi_get_version"))
        get_version(&major, &minor);
    return major > 0;
}

static int is_mpich(void *library) {
    char version[VERSION_SIZE] = "";
    int (*get_version)(char *, int *), length;
    if (pm_bind(&get_version, library, "MPI_Get_library_version"))
        get_version(version, &length);
    return strstr(version, "MPICH") || strstr(version, "Intel") || strstr(version, "MVAPICH");
}

pm_family pm_mpi_family(void *library) {
    if (has_standard_interface(library))
        return PM_UNKNOWN_MPI;
    if (pm_mpi_symbol(library, "ompi_mpi_comm_null"))
        return PM_OPEN_MPI;
    return is_mpich(library) ? PM_MPICH : PM_UNKNOWN_MPI;
}
