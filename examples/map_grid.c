/* Map a grid onto two nodes of four cores.
 *
 *     cc map_grid.c $(pkg-config --cflags --libs partmap)
 */
#include <partmap.h>
#include <stdio.h>

enum { SIDE = 40, N = SIDE * SIDE };

int main(void) {
    static int32_t xadj[N + 1], adjncy[4 * N], parts[N];
    int32_t arcs = 0;
    for (int32_t v = 0; v < N; v++) {
        if (v >= SIDE)
            adjncy[arcs++] = v - SIDE;
        if (v % SIDE > 0)
            adjncy[arcs++] = v - 1;
        if (v % SIDE < SIDE - 1)
            adjncy[arcs++] = v + 1;
        if (v < N - SIDE)
            adjncy[arcs++] = v + SIDE;
        xadj[v + 1] = arcs;
    }

    /* A setting that fails makes partmap_map fail too, so one check is enough. */
    partmap_problem *problem = partmap_new();
    partmap_set_array(problem, "xadj", PARTMAP_INT32, N + 1, xadj);
    partmap_set_array(problem, "adjncy", PARTMAP_INT32, arcs, adjncy);
    partmap_set_option(problem, "hierarchy", "4:2");
    partmap_set_option(problem, "connected", "true");
    const int status = partmap_map(problem, N, parts);

    double cut;
    if (status == PARTMAP_OK && partmap_get_figure(problem, "cut", &cut) == PARTMAP_OK)
        printf("The cut is %g, and vertex 0 is on core %d.\n", cut, (int)parts[0]);
    else
        fprintf(stderr, "%s\n", partmap_message(problem));
    partmap_free(problem);
    return status;
}
