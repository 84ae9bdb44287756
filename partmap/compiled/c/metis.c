/* The stand-ins for METIS's four partitioning functions. Arguments have their names in metis.h. */
#include <stdlib.h>

#include "stand_in.h"

PM_DECLARE_COMPANION(METIS_MeshToDual);
PM_DECLARE_COMPANION(METIS_MeshToNodal);

enum { OBJTYPE_OPTION = 1, VOLUME = 1 };

typedef struct {
    pm_call *call;
    void *nvtxs, *ncon, *xadj, *adjncy, *vwgt, *vsize, *adjwgt;
    void *nparts, *tpwgts, *ubvec, *options, *objval, *part;
    /* For a mesh, whose graph is that of its elements or of its nodes. The others get parts too. */
    void *ne, *eptr, *eind, *others, *other_part;
} graph_call;

static int counts_from_one(const pm_call *call, const void *options) {
    return options && pm_index(call, options, call->build.numbering_slot) == 1;
}

static int64_t count_others(const graph_call *given) {
    return given->others ? pm_index(given->call, given->others, 0) : 0;
}

static int record_real_answer(void *context, pm_record *answer) {
    const graph_call *given = context;
    pm_call *call = given->call;
    const int has_answer = pm_run_real(call);
    pm_add_indices(answer, call, "part", pm_index(call, given->nvtxs, 0), given->part);
    pm_add_indices(answer, call, "other part", count_others(given), given->other_part);
    return has_answer;
}

static void record_question(const graph_call *given, pm_question *question) {
    const pm_call *call = given->call;
    pm_record *record = &question->record;
    const int64_t base = counts_from_one(call, given->options);
    const int64_t n = question->vertices, k = pm_index(call, given->nparts, 0);
    const int64_t weights = given->ncon ? pm_index(call, given->ncon, 0) : 1;
    question->arcs = pm_index(call, given->xadj, n) - base;
    pm_add_text(record, "function", call->title);
    pm_add_number(record, "nparts", k);
    pm_add_number(record, "ncon", weights);
    pm_add_indices(record, call, "xadj", n + 1, given->xadj);
    pm_add_indices(record, call, "adjncy", question->arcs, given->adjncy);
    pm_add_indices(record, call, "vwgt", n * weights, given->vwgt);
    /* METIS reads only one of these, so the other may be a dummy. */
    if (given->options && pm_index(call, given->options, OBJTYPE_OPTION) == VOLUME)
        pm_add_indices(record, call, "vsize", n, given->vsize);
    else
        pm_add_indices(record, call, "adjwgt", question->arcs, given->adjwgt);
    pm_add_reals(record, call, "tpwgts", k * weights, given->tpwgts);
    pm_add_reals(record, call, "ubvec", weights, given->ubvec);
    /* It is the last that matters, so the length tells the release. */
    pm_add_indices(record, call, "options", call->build.numbering_slot + 1, given->options);
    if (given->ne) {
        const int64_t elements = pm_index(call, given->ne, 0);
        const int64_t corners = pm_index(call, given->eptr, elements) - base;
        pm_add_indices(record, call, "eptr", elements + 1, given->eptr);
        pm_add_indices(record, call, "eind", corners, given->eind);
    }
}

static void ask(graph_call *given) {
    pm_call *call = given->call;
    const int64_t n = pm_index(call, given->nvtxs, 0), others = count_others(given);
    pm_question question = {.vertices = n, .count = n + others};
    question.options = pm_this_job()->options;
    question.deadline = pm_this_job()->deadline;
    question.rival = record_real_answer;
    question.context = given;
    question.parts = calloc(question.count, sizeof(int32_t));
    record_question(given, &question);
    const pm_reply reply = pm_ask(&question, pm_this_job()->cards);
    if (pm_has_answer(&reply)) {
        pm_set_indices(call, given->part, question.parts, n);
        pm_set_indices(call, given->other_part, question.parts + n, others);
        pm_set_index(call, given->objval, 0, reply.objective);
        call->status = PM_METIS_OK;
    } else {
        pm_run_real(call);
    }
    free(question.parts);
    pm_report(call, &reply, n, pm_index(call, given->nparts, 0));
}

static int is_for_partmap(const graph_call *given) {
    pm_call *call = given->call;
    return given->nvtxs && given->nparts && given->objval && given->part &&
           pm_is_for_partmap(call, pm_index(call, given->nvtxs, 0),
                             pm_index(call, given->nparts, 0), 1);
}

static void part_graph(pm_call *call) {
    void **a = call->arguments;
    graph_call given = {
        call,          .nvtxs = a[0],    .ncon = a[1],    .xadj = a[2],   .adjncy = a[3],
        .vwgt = a[4],  .vsize = a[5],    .adjwgt = a[6],  .nparts = a[7], .tpwgts = a[8],
        .ubvec = a[9], .options = a[10], .objval = a[11], .part = a[12]};
    if (given.ncon && given.xadj && is_for_partmap(&given))
        ask(&given);
}

/* The real library checks the mesh by partitioning it, and then makes the graph that it used. */
static void part_mesh(graph_call *given, void *nn, void *ncommon) {
    typedef int dual(void *, void *, void *, void *, void *, void *, void **, void **);
    typedef int nodal(void *, void *, void *, void *, void *, void **, void **);
    pm_call *call = given->call;
    if (!is_for_partmap(given) || !pm_run_real(call))
        return;
    int64_t base = counts_from_one(call, given->options);
    const pm_function convert =
        ncommon ? PM_COMPANION(call, METIS_MeshToDual) : PM_COMPANION(call, METIS_MeshToNodal);
    int status = PM_METIS_ERROR;
    if (convert && ncommon)
        status = ((dual *)convert)(given->ne, nn, given->eptr, given->eind, ncommon, &base,
                                   &given->xadj, &given->adjncy);
    else if (convert)
        status = ((nodal *)convert)(given->ne, nn, given->eptr, given->eind, &base, &given->xadj,
                                    &given->adjncy);
    if (status != PM_METIS_OK) {
        const pm_reply reply = pm_refusal(PM_FAILED, "it could not make the mesh's graph");
        pm_report(call, &reply, pm_index(call, given->nvtxs, 0), pm_index(call, given->nparts, 0));
        return;
    }
    ask(given);
    free(given->xadj);
    free(given->adjncy);
}

static void part_mesh_dual(pm_call *call) {
    void **a = call->arguments;
    graph_call given = {call,           .ne = a[0],         .nvtxs = a[0],   .others = a[1],
                        .eptr = a[2],   .eind = a[3],       .vwgt = a[4],    .vsize = a[5],
                        .nparts = a[7], .tpwgts = a[8],     .options = a[9], .objval = a[10],
                        .part = a[11],  .other_part = a[12]};
    part_mesh(&given, a[1], a[6]);
}

static void part_mesh_nodal(pm_call *call) {
    void **a = call->arguments;
    graph_call given = {call,
                        .ne = a[0],
                        .others = a[0],
                        .nvtxs = a[1],
                        .eptr = a[2],
                        .eind = a[3],
                        .vwgt = a[4],
                        .vsize = a[5],
                        .nparts = a[6],
                        .tpwgts = a[7],
                        .options = a[8],
                        .objval = a[9],
                        .other_part = a[10],
                        .part = a[11]};
    part_mesh(&given, a[1], NULL);
}

PM_STAND_IN(METIS_PartGraphKway, METIS_PARTGRAPHKWAY, metis_partgraphkway, 13, part_graph)
PM_STAND_IN(METIS_PartGraphRecursive, METIS_PARTGRAPHRECURSIVE, metis_partgraphrecursive, 13,
            part_graph)
PM_STAND_IN(METIS_PartMeshDual, METIS_PARTMESHDUAL, metis_partmeshdual, 13, part_mesh_dual)
PM_STAND_IN(METIS_PartMeshNodal, METIS_PARTMESHNODAL, metis_partmeshnodal, 12, part_mesh_nodal)
