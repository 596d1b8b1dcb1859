/* 3-D: the flow's kick, row by row. It is that of kick.h, with a slope and a flux in y. */

INLINE const vec *flow_on(const Planes *planes, long row) {
    return planes->flow + (row + FLOW_MARGIN) * planes->flow_pitch;
}

INLINE const Level *level_flow(const Planes *planes, long row, int block) {
    return (const Level *)flow_on(planes, row) + block_start(planes, 0, block);
}

INLINE const vec *vertical_flow(const Planes *planes, long row, int block) {
    return flow_on(planes, row) + block_start(planes, 2, block);
}

/* A sheet's past is a ring of rows: the one of `count` that holds this row of this field. */
INLINE vec *past(const State *s, const Sheet *sheet, int field, int ring, int count, int row,
                 int block) {
    const int slot = field * PAST_ROWS + ring + (row + 4 * count) % count;
    return sheet->past + slot * s->planes.past_pitch + block_start(&s->planes, 0, block);
}

INLINE void forget_past(const State *s, const Sheet *sheet) {
    memset(sheet->past, 0, s->planes.fields * PAST_ROWS * s->planes.past_pitch * sizeof(vec));
}

/* The sheet holds a block of the field and its slopes on row 4, and its past has rows 0 to 3.
   They are replaced by the kick on row 2 and its fluxes. */
FUNCTION void advect_block(const State *s, const Sheet *sheet, int field, int top, int block) {
    const Planes *planes = &s->planes;
    const long pitch = planes->flow_pitch, ys = planes->window_ys;
    const Level *level2 = level_flow(planes, top - 2, block);
    const Level *level4 = level_flow(planes, top, block);
    const vec *vz = vertical_flow(planes, top - 2, block);
    vec *q0 = past(s, sheet, field, 0, 4, top, block);
    const vec *q1 = past(s, sheet, field, 0, 4, top - 3, block);
    const vec *q2 = past(s, sheet, field, 0, 4, top - 2, block);
    const vec *q3 = past(s, sheet, field, 0, 4, top - 1, block);
    /* A row keeps v.grad q along the plane there, until the next row gives its nudge. */
    vec *n1 = past(s, sheet, field, 4, 3, top, block);
    const vec *n2 = past(s, sheet, field, 4, 3, top - 2, block);
    vec *n3 = past(s, sheet, field, 4, 3, top - 1, block);
    const real nudge = has_row(s, top - 1) ? -2 * NUDGE : 0, unnudge = -0.5 / NUDGE;
    const real one = ONE_UP - 0.25, two = TWO_UP, half = 0.5, quarter = 0.25, twice = 2;
    vec *const q = (vec *)sheet->space[0], *const qx = (vec *)sheet->space[1];
    vec *const qy = (vec *)sheet->space[2];
    const int *y_place = planes->y_place;
    for (long y = 0, i = 0; y < ys; y++)
        _Pragma("GCC unroll 2") for (long n = 0; n < BLOCK_VECTORS; n++, i++) {
            const long at = y_place[y] * BLOCK_VECTORS + n;
            const vec z2 = held(vz[i]), z3 = held(vz[i + pitch]), z4 = held(vz[i + 2 * pitch]);
            const vec up = z2 + z3, down = z2 + vz[i - pitch], q4 = held(q[at]);
            const vec here = held(q2[i]), nudge2 = held(n2[i]);
            const vec above = nudge * (n3[i] + quarter * ((z3 + z4) * q4 - up * here));
            const vec nudged = here + twice * nudge2;
            const Level v4 = level4[i], v2 = level2[i];
            const vec along = v4.x * qx[at] + v4.y * qy[at];
            q[at] = unnudge * nudge2 + one * (up * q3[i] - down * q1[i])
                    + half * (up * above - down * n1[i])
                    + two * ((z2 + z4) * q4 - (z2 + vz[i - 2 * pitch]) * q0[i]);
            qx[at] = v2.x * nudged, qy[at] = v2.y * nudged;
            q0[i] = q4, n3[i] = above, n1[i] = along;
        }
}

/* Take in the row `top`, whose spectra are `sorted`. If `wanted`, the row two below gets its
   kick, which passes through `sorted` too. */
FUNCTION void kick_plane(const State *s, const Workspace *work, int top, vec *sorted, int wanted) {
    const Planes *planes = &s->planes;
    const Sheet *sheet = work->sheets;
    Fetch *fetch = sheet->fetch;
    fetch->end = fetch->list;
    want(fetch, flow_on(planes, top + 1), planes->flow_pitch);
    if (wanted) want(fetch, planes->across + planes->across_row[top - 2], 2 * s->kept[top - 2]);
    if (has_row(s, top + 1)) want_spectra(s, fetch, s->p.mid, top + 1);
    start_fetching(s, fetch, 2);
    for (int field = 0; field < planes->fields; field++) {
        if (has_row(s, top)) to_lines(s, sheet, sorted, field);
        for (int block = 0; block < planes->blocks; block++) {
            block_to_space(s, sheet, top, block);
            advect_block(s, sheet, field, top, block);
            if (wanted) block_to_lines(s, sheet, block);
        }
        if (wanted) from_lines(s, sheet, sorted, field);
    }
    if (wanted) give_spectra(s, top - REACH, sorted);
}

/* Replace the velocity in `mid` by the kick that it earns. */
FUNCTION void kick_planes(State *s, int member) {
    const Workspace *work = s->work + member;
    const int begin = first_row_of(s, member), end = first_row_of(s, member + 1);
    if (begin == end) return barrier(&s->team);
    forget_past(s, work->sheets);
    /* Read the neighbours' rows before they overwrite them. */
    for (int i = 0; i < REACH && has_row(s, end + i); i++)
        take_spectra(s, s->p.mid, end + i, work->plane_halo[i]);
    for (int top = begin < REACH ? 0 : begin - REACH; top < end + REACH; top++) {
        vec *sorted = top < end ? work->sheets->sorted : work->plane_halo[top - end];
        if (top == begin + REACH) barrier(&s->team);
        if (top < end) take_spectra(s, s->p.mid, top, sorted);
        kick_plane(s, work, top, sorted, top >= begin + REACH);
    }
}
