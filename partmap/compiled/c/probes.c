#include "probes.h"

#include <fenv.h>
#include <string.h>

PM_DECLARE_COMPANION(METIS_SetDefaultOptions);
PM_DECLARE_COMPANION(METIS_PartGraphRecursive);

enum { VERTICES = 16, FIRST_NUMBERING_SLOT = 16, LAST_NUMBERING_SLOT = 19 };

/* PT-Scotch's imitation of ParMETIS, which PETSc may reach even where ParMETIS is loaded too. It
 * has the same arguments, with Scotch's integers and with floats. Returns 0 for any other library.
 */
static int scotch_index_width(const pm_call *call) {
    if (!call->library || call->title[0] != 'P' ||
        pm_symbol_in(call->library, "METIS_SetDefaultOptions"))
        return 0;
    int (*width)(void) =
        (int (*)(void))pm_as_function(pm_symbol_in(call->library, "SCOTCH_numSizeof"));
    return width && (width() == 4 || width() == 8) ? width() : 0;
}

/* METIS sets a known number of options to -1. */
int pm_index_width(const pm_call *call) {
    unsigned char options[64 * PM_METIS_OPTIONS] = {0};
    int (*set_defaults)(void *) = (int (*)(void *))PM_COMPANION(call, METIS_SetDefaultOptions);
    int filled = 0;
    if (!set_defaults)
        return scotch_index_width(call);
    set_defaults(options);
    while (filled < (int)sizeof options && options[filled] == 0xff)
        filled++;
    return filled == 4 * PM_METIS_OPTIONS ? 4 : filled == 8 * PM_METIS_OPTIONS ? 8 : 0;
}

/* Halves a graph without edges, which reads alike from 0 and from 1. Unless `slot` is negative,
 * that option is 1. Returns how many vertices are in the part with this number, or -1. */
static int count_in_part(const pm_call *call, int part, int slot, void *targets) {
    int (*halve)(PM_LIST_13(void *)) =
        (int (*)(PM_LIST_13(void *)))PM_COMPANION(call, METIS_PartGraphRecursive);
    /* On a little-endian machine, a small number reads alike at either width. */
    int64_t n = VERTICES, one = 1, two = 2, cut = 0, adjncy[2] = {0, 0};
    union {
        int32_t narrow[PM_METIS_OPTIONS];
        int64_t wide[PM_METIS_OPTIONS];
    } xadj, options, parts;
    int count = 0;
    memset(&options, 0xff, sizeof options);
    if (slot >= 0)
        pm_set_index(call, &options, slot, 1);
    for (int v = 0; v <= VERTICES; v++)
        pm_set_index(call, &xadj, v, 1);
    if (!halve || halve(&n, &one, &xadj, adjncy, NULL, NULL, NULL, &two, targets, NULL, &options,
                        &cut, &parts) != PM_METIS_OK)
        return -1;
    for (int v = 0; v < VERTICES; v++)
        count += pm_index(call, &parts, v) == part;
    return count;
}

/* As floats, the targets are 3/4 and 1/4. As doubles, the same bytes are nearly 0, and 1. */
static int real_width(const pm_call *call) {
    union {
        float narrow[2];
        double wide[2];
    } targets;
    targets.wide[1] = 1;
    targets.narrow[0] = 0.75f;
    targets.narrow[1] = 0.25f;
    const int count = count_in_part(call, 0, -1, &targets);
    return count < 0 ? 0 : count > VERTICES / 2 ? 4 : 8;
}

/* Every other option that a release has in one of these slots may be 1 as well. */
static int numbering_slot(const pm_call *call) {
    for (int slot = FIRST_NUMBERING_SLOT; slot <= LAST_NUMBERING_SLOT; slot++)
        if (count_in_part(call, 2, slot, NULL) > 0)
            return slot;
    return 0;
}

int pm_probe_build(pm_call *call) {
    fenv_t programs;
    call->build.real_width = sizeof(float);
    if (scotch_index_width(call))
        return 1;
    feholdexcept(&programs); /* it may trap the divisions by zero that such a graph brings */
    call->build.real_width = real_width(call);
    call->build.numbering_slot = numbering_slot(call);
    fesetenv(&programs);
    return call->build.real_width && call->build.numbering_slot;
}
