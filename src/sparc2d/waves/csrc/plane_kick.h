/* 3-D: the flow's kick, row by row, as in kick.h but with a slope and a flux in y too. */

INLINE const vec *flow_on(const Planes *planes, long row) {
    return planes->flow + (row + FLOW_MARGIN) * planes->flow_pitch;
}

INLINE const Level *level_flow(const Planes *planes, long row, int block) {
    return (const Level *)flow_on(planes, row) + block_start(planes, 0, block);
}

INLINE const vec *vertical_flow(const Planes *planes, long row, int block) {
    return flow_on(planes, row) + block_start(planes, 2, block);
}

/* A block of this row and field in the sheet's `past`, which keeps earlier rows in ring buffers.
   This buffer starts at slot `ring` and holds `count` rows. */
INLINE vec *past(const State *s, const Sheet *sheet, int field, int ring, int count, int row,
                 int block) {
    const int slot = field * PAST_ROWS + ring + (row + 4 * count) % count;
    return sheet->past + slot * s->planes.past_pitch + block_start(&s->planes, 0, block);
}

INLINE void forget_past(const State *s, const Sheet *sheet) {
    memset(sheet->past, 0, 3 * PAST_ROWS * s->planes.past_pitch * sizeof(vec));
}

typedef struct { vec q, x, y; } Terms; /* a field and its slopes, or a kick and its fluxes */
typedef struct { vec *q0, *q1, *q2, *q3, *n1, *n2, *n3; } History; /* by row; n is the nudge */
typedef struct { Level v2, v4; vec up, down, up_above, up_two, down_two; } Moving; /* at row 2 */

INLINE Moving moving_at(const Level *level, const vec *vz, long pitch) {
    const vec z2 = held(vz[0]), z3 = held(vz[pitch]), z4 = held(vz[2 * pitch]);
    return (Moving){level[0], level[pitch], z2 + z3, z2 + vz[-pitch], z3 + z4, z2 + z4,
                    z2 + vz[-2 * pitch]};
}

/* From the field and its slopes on row 4, the kick on row 2 and its fluxes. */
INLINE Terms advect_point(const History *h, long i, Moving v, Terms top, real nudge,
                          real unnudge) {
    const real one = ONE_UP - 0.25, two = TWO_UP;
    const real half = 0.5, quarter = 0.25, twice = 2;
    const vec here = held(h->q2[i]), nudge2 = held(h->n2[i]), nudged = here + twice * nudge2;
    const vec above = nudge * (h->n3[i] + quarter * (v.up_above * top.q - v.up * here));
    const vec kick = unnudge * nudge2 + one * (v.up * h->q3[i] - v.down * h->q1[i])
                     + half * (v.up * above - v.down * h->n1[i])
                     + two * (v.up_two * top.q - v.down_two * h->q0[i]);
    /* n1 is reused for the top row's horizontal v.grad q, until the next row gives its nudge. */
    h->q0[i] = top.q, h->n3[i] = above, h->n1[i] = v.v4.x * top.x + v.v4.y * top.y;
    return (Terms){kick, v.v2.x * nudged, v.v2.y * nudged};
}

/* What is symmetric about y = 0: nothing, the flow, or the field too, as in even_planes.h. */
enum { UNEVEN, EVEN_FLOW, EVEN_FIELD };

/* The sheet holds a block of the field and its slopes on row 4, and its past has rows 0 to 3. The
   block is replaced by the kick on row 2 and its fluxes. */
INLINE void advect_block(const State *s, const Sheet *sheet, int field, int top, int block,
                         int symmetry) {
    const Planes *planes = &s->planes;
    const long pitch = planes->flow_pitch, ys = planes->kicked_ys;
    const long image_past = 2 * PAST_ROWS * planes->past_pitch; /* the third field's past is free */
    const Level *level = level_flow(planes, top - 2, block);
    const vec *vz = vertical_flow(planes, top - 2, block);
#define RING(first, count, below) past(s, sheet, field, first, count, top - below, block)
    const History h = {RING(0, 4, 4), RING(0, 4, 3), RING(0, 4, 2), RING(0, 4, 1),
                       RING(4, 3, 3), RING(4, 3, 2), RING(4, 3, 1)};
    const real nudge = has_row(s, top - 1) ? -2 * s->p.nudge : 0, half = 0.5;
    const real unnudge = -0.5 / s->p.nudge;
    vec *const q = (vec *)sheet->space[0], *const qx = (vec *)sheet->space[1];
    vec *const qy = (vec *)sheet->space[2];
    const int *y_place = planes->y_place, *y_image = planes->y_image;
    for (long y = 0, i = 0; y < ys; y++) {
        long at = y_place[y] * BLOCK_VECTORS, image = y_image[y] * BLOCK_VECTORS;
        _Pragma("GCC unroll 2") for (long n = 0; n < BLOCK_VECTORS; n++, i++, at++, image++) {
            const Moving v = moving_at(level + i, vz + i, pitch);
            if (symmetry == EVEN_FIELD) {
                const Terms w = {half * (q[at] + q[image]), qx[at], half * (q[at] - q[image])};
                const Terms kick = advect_point(&h, i, v, w, nudge, unnudge);
                q[at] = kick.q + kick.y, q[image] = kick.q - kick.y, qx[at] = qx[image] = kick.x;
                continue;
            }
            const Terms here = {held(q[at]), qx[at], qy[at]};
            if (symmetry == EVEN_FLOW) {
                const Terms there = {held(q[image]), qx[image], -qy[image]};
                const Terms kick = advect_point(&h, i + image_past, v, there, nudge, unnudge);
                q[image] = kick.q, qx[image] = kick.x, qy[image] = -kick.y;
            }
            const Terms kick = advect_point(&h, i, v, here, nudge, unnudge);
            q[at] = kick.q, qx[at] = kick.x, qy[at] = kick.y;
        }
    }
}

FUNCTION void kick_field(const State *s, const Sheet *sheet, int top, vec *sorted, int field,
                         int wanted) {
    if (has_row(s, top)) to_lines(s, sheet, sorted, field);
    for (int block = 0; block < s->planes.blocks; block++) {
        block_to_space(s, sheet, top, block);
        if (s->p.even_in_y) advect_block(s, sheet, field, top, block, EVEN_FLOW);
        else advect_block(s, sheet, field, top, block, UNEVEN);
        if (wanted) block_to_lines(s, sheet, block);
    }
    if (wanted) from_lines(s, sheet, sorted, field);
}

FUNCTION void kick_even_field(const State *s, const Sheet *sheet, int top, vec *sorted,
                              int wanted) {
    if (has_row(s, top)) even_to_lines(s, sheet, sorted);
    for (int block = 0; block < s->planes.blocks; block++) {
        even_block_to_space(s, sheet, top, block);
        advect_block(s, sheet, VERTICAL, top, block, EVEN_FIELD);
        if (wanted) even_block_to_lines(s, sheet, block);
    }
    if (wanted) even_from_lines(s, sheet, sorted);
}

/* Take in the row `top`, whose spectra are `sorted`. If `wanted`, the row two below gets its
   kick, which passes through `sorted` too. */
FUNCTION void kick_plane(const State *s, const Workspace *work, int top, vec *sorted, int wanted) {
    const Planes *planes = &s->planes;
    const Sheet *sheet = work->sheets;
    Fetch *fetch = sheet->fetch;
    fetch->end = fetch->list;
    const long vectors = planes->kicked_ys * BLOCK_VECTORS;
    for (int block = 0; block < planes->blocks; block++) {
        want(fetch, level_flow(planes, top + 1, block), 2 * vectors);
        want(fetch, vertical_flow(planes, top + 1, block), vectors);
    }
    if (wanted) want(fetch, planes->across + planes->across_row[top - 2], 2 * s->kept[top - 2]);
    if (has_row(s, top + 1)) want_spectra(s, fetch, s->p.mid, top + 1);
    start_fetching(s, fetch, 2);
    for (int field = 0; field < planes->fields; field++)
        if (is_even(s, field)) kick_even_field(s, sheet, top, sorted, wanted);
        else kick_field(s, sheet, top, sorted, field, wanted);
    if (wanted) give_spectra(s, top - REACH, sorted);
}

/* Replace the velocity in `mid` by the flow's kick on that velocity. */
FUNCTION void kick_planes(State *s, int member) {
    const Workspace *work = s->work + member;
    const int begin = first_row_of(s, member), end = first_row_of(s, member + 1);
    if (begin == end) return barrier(&s->team);
    forget_past(s, work->sheets);
    /* Read the neighbouring threads' rows before those threads overwrite them. */
    for (int i = 0; i < REACH && has_row(s, end + i); i++)
        take_spectra(s, s->p.mid, end + i, work->plane_halo[i]);
    for (int top = begin < REACH ? 0 : begin - REACH; top < end + REACH; top++) {
        vec *sorted = top < end ? work->sheets->sorted : work->plane_halo[top - end];
        if (top == begin + REACH) barrier(&s->team);
        if (top < end) take_spectra(s, s->p.mid, top, sorted);
        kick_plane(s, work, top, sorted, top >= begin + REACH);
    }
}
