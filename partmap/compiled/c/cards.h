/* Each rank leaves a card in the run's folder as it starts: a symbolic link whose text is its
 * place.
 *
 * A call of METIS is not collective, so this is how one rank learns where the others run. It also
 * shows whether all have the stand-ins. If only some had, they would disagree or wait for ever.
 */
#ifndef PM_CARDS_H
#define PM_CARDS_H

#include "job.h"

/* The same on all ranks. If it is 0, one of them has said so. */
int pm_all_ranks_are_here(void);

#endif
