/* No package has a METIS with 64-bit floats or a ParMETIS with 64-bit integers. This is both: the
 * real LIBRARY behind the interface that such a build has. It serves small graphs, and leaks.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#ifdef WITH_MPI
#include <mpi.h>
#endif

typedef int64_t wide;

/* The library's own calls must reach its own functions, and not those below. */
static void *real(const char *name) {
    return dlsym(dlopen(LIBRARY, RTLD_NOW | RTLD_DEEPBIND), name);
}

static int *ints(const wide *values, wide count) {
    int *narrow = values ? calloc(count + 1, sizeof(int)) : NULL;
    for (wide i = 0; values && i < count; i++)
        narrow[i] = (int)values[i];
    return narrow;
}

static float *floats(const double *values, wide count) {
    float *narrow = values ? calloc(count, sizeof(float)) : NULL;
    for (wide i = 0; values && i < count; i++)
        narrow[i] = (float)values[i];
    return narrow;
}

/* The cut comes first in `narrow`, and then the parts. */
static int widened(int status, const int *narrow, wide *cut, wide *part, wide n) {
    *cut = narrow[0];
    for (wide v = 0; v < n; v++)
        part[v] = narrow[v + 1];
    return status;
}

int METIS_SetDefaultOptions(wide *options) {
    memset(options, 0xff, 40 * sizeof(wide));
    return 1;
}

#define SERIAL(name)                                                                               \
    int name(wide *n, wide *ncon, wide *xadj, wide *adjncy, wide *vwgt, wide *vsize, wide *adjwgt, \
             wide *k, double *tpwgts, double *ubvec, wide *options, wide *cut, wide *part) {       \
        const wide arcs = xadj[*n] - xadj[0];                                                      \
        int *out = calloc(*n + 1, sizeof(int));                                                    \
        const int status = ((int (*)())real(#name))(                                               \
            ints(n, 1), ints(ncon, 1), ints(xadj, *n + 1), ints(adjncy, arcs),                     \
            ints(vwgt, *n * *ncon), ints(vsize, *n), ints(adjwgt, arcs), ints(k, 1),               \
            floats(tpwgts, *k * *ncon), floats(ubvec, *ncon), ints(options, 40), out, out + 1);    \
        return widened(status, out, cut, part, *n);                                                \
    }
SERIAL(METIS_PartGraphKway)
SERIAL(METIS_PartGraphRecursive)

#ifdef WITH_MPI
int ParMETIS_V3_PartKway(wide *vtxdist, wide *xadj, wide *adjncy, wide *vwgt, wide *adjwgt,
                         wide *wgtflag, wide *numflag, wide *ncon, wide *k, double *tpwgts,
                         double *ubvec, wide *options, wide *cut, wide *part, MPI_Comm *comm) {
    int rank, size;
    MPI_Comm_rank(*comm, &rank);
    MPI_Comm_size(*comm, &size);
    const wide n = vtxdist[rank + 1] - vtxdist[rank], arcs = xadj[n] - xadj[0];
    int *out = calloc(n + 1, sizeof(int));
    const int status = ((int (*)())real(__func__))(
        ints(vtxdist, size + 1), ints(xadj, n + 1), ints(adjncy, arcs), ints(vwgt, n * *ncon),
        ints(adjwgt, arcs), ints(wgtflag, 1), ints(numflag, 1), ints(ncon, 1), ints(k, 1),
        floats(tpwgts, *k * *ncon), floats(ubvec, *ncon), ints(options, 3), out, out + 1, comm);
    return widened(status, out, cut, part, n);
}
#endif
