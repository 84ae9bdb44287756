/* Learning how a METIS was built, which none of its functions tells.
 *
 * It is given tiny graphs, with arguments that are valid whatever the build, so it prints nothing.
 */
#ifndef PM_PROBES_H
#define PM_PROBES_H

#include "stand_in.h"

/* The bytes of idx_t, or 0 if the library is not METIS 5. */
int pm_index_width(const pm_call *call);
/* Fills in the rest of the call's `build`. Returns 0 if the library's answers fit no known one. */
int pm_probe_build(pm_call *call);

#endif
