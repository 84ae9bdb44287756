/* A call of one of ParMETIS's five partitioning functions. Its arguments have their usual names. */
#ifndef PM_PARMETIS_H
#define PM_PARMETIS_H

#include "stand_in.h"

typedef struct {
    pm_call *call;
    void *vtxdist, *xadj, *adjncy, *vwgt, *vsize, *adjwgt, *wgtflag, *numflag, *ncon, *nparts;
    void *tpwgts, *ubvec, *itr, *options, *edgecut, *part, *comm;
    int has_old; /* whether it improves a partition that there is */
    /* These are worked out from the arguments. */
    pm_ranks ranks;
    int64_t n, k, base, weights;
} pm_spread_call;

/* Collective. For this rank's vertices in the real library's answer, it records each part's load
 * and what each pair of parts exchanges. Returns the memory that the record borrows, or NULL on all
 * ranks if one had too little. */
void *pm_record_traffic(const pm_spread_call *given, pm_record *record);

#endif
