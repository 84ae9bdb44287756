/* The stand-ins for ParMETIS. Every rank takes the same branches, by what all ranks know. */
#include "parmetis.h"

#include <stdlib.h>
#include <string.h>

PM_DECLARE_COMPANION(ParMETIS_V3_Mesh2Dual);

enum { EDGE_WEIGHTS = 1, VERTEX_WEIGHTS = 2 }; /* the bits of wgtflag */
enum { PSR_OPTION = 3, COUPLED = 1 };

static int record_real_answer(void *context, pm_record *answer) {
    const pm_spread_call *given = context;
    const int has_answer = pm_run_real(given->call);
    pm_add_indices(answer, given->call, "part", given->n, given->part);
    return has_answer;
}

static int has_options(const pm_spread_call *given) {
    return given->options && pm_index(given->call, given->options, 0);
}

/* Whether the old parts are the ranks that hold the vertices, and not those in `part`. */
static int is_coupled(const pm_spread_call *given) {
    return given->k == given->ranks.size &&
           (!has_options(given) || pm_index(given->call, given->options, PSR_OPTION) == COUPLED);
}

/* What every question has. It borrows `place`. */
static pm_question question_of(const pm_spread_call *given, const char *function, char *place) {
    const pm_call *call = given->call;
    pm_question question = {.options = pm_this_job()->options, .deadline = pm_this_job()->deadline};
    pm_record *record = &question.record;
    pm_place(place);
    pm_add_text(record, "function", function);
    pm_add_text(record, "place", place);
    pm_add_number(record, "nparts", given->k);
    pm_add_number(record, "ncon", given->weights);
    pm_add_number(record, "numflag", given->base);
    pm_add_number(record, "seed", has_options(given) ? pm_index(call, given->options, 2) : 0);
    if (given->ranks.rank == 0) {
        pm_add_reals(record, call, "tpwgts", given->k * given->weights, given->tpwgts);
        pm_add_reals(record, call, "ubvec", given->weights, given->ubvec);
        pm_add_reals(record, call, "itr", 1, given->itr);
    }
    return question;
}

static pm_reply ask_for_parts(pm_spread_call *given) {
    char place[PM_PLACE_SIZE];
    pm_call *call = given->call;
    const int64_t n = given->n, arcs = pm_index(call, given->xadj, n) - given->base;
    pm_question question = question_of(given, call->title, place);
    pm_record *record = &question.record;
    question.vertices = question.count = n;
    question.arcs = arcs;
    question.rival = record_real_answer;
    question.context = given;
    question.parts = calloc(n, sizeof(int32_t));
    pm_add_indices(record, call, "xadj", n + 1, given->xadj);
    pm_add_indices(record, call, "adjncy", arcs, given->adjncy);
    pm_add_indices(record, call, "vwgt", n * given->weights, given->vwgt);
    pm_add_indices(record, call, "vsize", n, given->vsize);
    pm_add_indices(record, call, "adjwgt", arcs, given->adjwgt);
    if (given->has_old && !is_coupled(given))
        pm_add_indices(record, call, "old", n, given->part);
    const pm_reply reply = pm_ask_together(&question, &given->ranks);
    if (pm_has_answer(&reply)) {
        pm_set_indices(call, given->part, question.parts, n);
        pm_set_index(call, given->edgecut, 0, reply.objective);
    }
    free(question.parts);
    return reply;
}

/* For a graph that is too large to gather: the helper gives each of the real parts a new number. */
static pm_reply ask_for_places(const pm_spread_call *given, const pm_reply *too_large) {
    char place[PM_PLACE_SIZE];
    const pm_call *call = given->call;
    pm_question question = question_of(given, "placing", place);
    void *traffic = pm_record_traffic(given, &question.record);
    if (!traffic)
        return *too_large;
    pm_add_text(&question.record, "reason", too_large->text);
    question.count = given->k;
    question.is_for_all = 1;
    question.parts = calloc(given->k, sizeof(int32_t));
    const pm_reply reply = pm_ask_together(&question, &given->ranks);
    for (int64_t v = 0; v < given->n && pm_has_answer(&reply); v++) {
        const int64_t part = pm_index(call, given->part, v) - given->base;
        pm_set_index(call, given->part, v, question.parts[part] + given->base);
    }
    free(question.parts);
    free(traffic);
    return reply;
}

static int64_t all_vertices(const pm_spread_call *given) {
    const void *starts = given->vtxdist;
    return pm_index(given->call, starts, given->ranks.size) - pm_index(given->call, starts, 0);
}

static void report(const pm_spread_call *given, const pm_reply *reply) {
    if (given->ranks.rank == 0)
        pm_report(given->call, reply, all_vertices(given), given->k);
}

static void ask(pm_spread_call *given) {
    pm_reply reply = ask_for_parts(given);
    /* New numbers for parts that were made to stay where they are would move all the data. */
    if (pm_run_real(given->call) && reply.status == PM_TOO_LARGE && !given->has_old)
        reply = ask_for_places(given, &reply);
    report(given, &reply);
}

static void read_sizes(pm_spread_call *given) {
    const pm_call *call = given->call;
    const int rank = given->ranks.rank;
    const int64_t flags = pm_index(call, given->wgtflag, 0);
    given->n = pm_index(call, given->vtxdist, rank + 1) - pm_index(call, given->vtxdist, rank);
    given->k = pm_index(call, given->nparts, 0);
    given->base = pm_index(call, given->numflag, 0) > 0;
    given->weights = pm_index(call, given->ncon, 0);
    given->vwgt = flags & VERTEX_WEIGHTS ? given->vwgt : NULL;
    given->adjwgt = flags & EDGE_WEIGHTS ? given->adjwgt : NULL;
}

/* A call that ParMETIS would refuse on any rank is left to it, so that it can say why. */
static int is_for_partmap(pm_spread_call *given) {
    pm_call *call = given->call;
    if (!given->comm || !given->vtxdist || !given->wgtflag || !given->numflag || !given->ncon ||
        !given->nparts)
        return 0;
    const int is_fortran = strcmp(call->name, call->title) != 0;
    const char *failure = pm_open_ranks(&given->ranks, call->library, given->comm, is_fortran);
    if (failure) {
        pm_tell_once(call, "ParMETIS answered, because ", failure);
        return 0;
    }
    read_sizes(given);
    if (!pm_is_for_partmap(call, all_vertices(given), given->k, given->ranks.rank == 0))
        return 0;
    if (pm_on_all_ranks(&given->ranks, given->n > 0 && given->xadj && given->adjncy &&
                                           given->edgecut && given->part))
        return 1;
    const pm_reply reply = pm_refusal(PM_BAD_INPUT, "a rank has no vertices, or lacks an array");
    report(given, &reply);
    return 0;
}

static void part_graph(pm_spread_call *given) {
    if (is_for_partmap(given))
        ask(given);
}

static void part_kway(pm_call *call) {
    void **a = call->arguments;
    pm_spread_call given = {
        call,           .vtxdist = a[0], .xadj = a[1],     .adjncy = a[2],   .vwgt = a[3],
        .adjwgt = a[4], .wgtflag = a[5], .numflag = a[6],  .ncon = a[7],     .nparts = a[8],
        .tpwgts = a[9], .ubvec = a[10],  .options = a[11], .edgecut = a[12], .part = a[13],
        .comm = a[14]};
    given.has_old = !strcmp(call->title, "ParMETIS_V3_RefineKway");
    part_graph(&given);
}

/* The coordinates only speed the real library up. */
static void part_geom_kway(pm_call *call) {
    void **a = call->arguments;
    pm_spread_call given = {call,
                            .vtxdist = a[0],
                            .xadj = a[1],
                            .adjncy = a[2],
                            .vwgt = a[3],
                            .adjwgt = a[4],
                            .wgtflag = a[5],
                            .numflag = a[6],
                            .ncon = a[9],
                            .nparts = a[10],
                            .tpwgts = a[11],
                            .ubvec = a[12],
                            .options = a[13],
                            .edgecut = a[14],
                            .part = a[15],
                            .comm = a[16]};
    part_graph(&given);
}

static void adaptive_repart(pm_call *call) {
    void **a = call->arguments;
    pm_spread_call given = {call,
                            .vtxdist = a[0],
                            .xadj = a[1],
                            .adjncy = a[2],
                            .vwgt = a[3],
                            .vsize = a[4],
                            .adjwgt = a[5],
                            .wgtflag = a[6],
                            .numflag = a[7],
                            .ncon = a[8],
                            .nparts = a[9],
                            .tpwgts = a[10],
                            .ubvec = a[11],
                            .itr = a[12],
                            .options = a[13],
                            .edgecut = a[14],
                            .part = a[15],
                            .comm = a[16],
                            .has_old = 1};
    part_graph(&given);
}

/* The real library checks the mesh by partitioning it, and then makes the graph that it used. */
static void part_mesh_kway(pm_call *call) {
    typedef int dual(void *, void *, void *, void *, void *, void **, void **, void *);
    void **a = call->arguments, *eptr = a[1], *eind = a[2], *ncommon = a[7];
    pm_spread_call given = {call,
                            .vtxdist = a[0],
                            .xadj = eptr,
                            .adjncy = eind,
                            .vwgt = a[3],
                            .wgtflag = a[4],
                            .numflag = a[5],
                            .ncon = a[6],
                            .nparts = a[8],
                            .tpwgts = a[9],
                            .ubvec = a[10],
                            .options = a[11],
                            .edgecut = a[12],
                            .part = a[13],
                            .comm = a[14]};
    dual *convert = (dual *)PM_COMPANION(call, ParMETIS_V3_Mesh2Dual);
    if (!convert || !is_for_partmap(&given) || !pm_run_real(call))
        return;
    given.xadj = given.adjncy = NULL;
    const int status = convert(given.vtxdist, eptr, eind, given.numflag, ncommon, &given.xadj,
                               &given.adjncy, &given.ranks.comm);
    if (pm_on_all_ranks(&given.ranks, status == PM_METIS_OK && given.xadj)) {
        ask(&given);
    } else {
        const pm_reply reply = pm_refusal(PM_FAILED, "it could not make the mesh's graph");
        report(&given, &reply);
    }
    free(given.xadj);
    free(given.adjncy);
}

PM_STAND_IN(ParMETIS_V3_PartKway, PARMETIS_V3_PARTKWAY, parmetis_v3_partkway, 15, part_kway)
PM_STAND_IN(ParMETIS_V3_RefineKway, PARMETIS_V3_REFINEKWAY, parmetis_v3_refinekway, 15, part_kway)
PM_STAND_IN(ParMETIS_V3_PartGeomKway, PARMETIS_V3_PARTGEOMKWAY, parmetis_v3_partgeomkway, 17,
            part_geom_kway)
PM_STAND_IN(ParMETIS_V3_PartMeshKway, PARMETIS_V3_PARTMESHKWAY, parmetis_v3_partmeshkway, 15,
            part_mesh_kway)
PM_STAND_IN(ParMETIS_V3_AdaptiveRepart, PARMETIS_V3_ADAPTIVEREPART, parmetis_v3_adaptiverepart, 17,
            adaptive_repart)
