/* 3-D: the products that make the sensitivity kernel, as in products.h, and the snapshots of a
   small window, which take less room in space than as spectra. */

/* Copy a block between a sheet and a snapshot, whose layout is the same for every W. */
FUNCTION void copy_block(const State *s, const Sheet *sheet, loose *snapshot, int field, int row,
                         int block, int to_sheet) {
    const Planes *planes = &s->planes;
    loose *stored = snapshot + 3 * block_start(planes, (long)row * planes->fields + field, block);
    for (int i = 0; i < 3; i++)
        for (int y = 0; y < planes->window_ys; y++, stored += BLOCK_VECTORS) {
            cvec *line = sheet->space[i] + planes->y_place[y] * SLICES;
            for (int n = 0; n < SLICES; n++)
                if (to_sheet) store(line + n, (cvec){stored[n], stored[SLICES + n]});
                else stored[n] = line[n].re, stored[SLICES + n] = line[n].im;
        }
}

FUNCTION void snapshot_planes(void *state, int member) {
    const State *s = state;
    const Workspace *work = s->work + member;
    const Sheet *sheet = work->sheets;
    for (int row = first_row_of(s, member); row < first_row_of(s, member + 1); row++) {
        take_spectra(s, s->p.mid, row, sheet->sorted);
        sheet->fetch->end = sheet->fetch->list;
        if (has_row(s, row + 1)) want_spectra(s, sheet->fetch, s->p.mid, row + 1);
        start_fetching(s, sheet->fetch, 1);
        for (int field = 0; field < s->planes.fields; field++) {
            any_to_lines(s, sheet, sheet->sorted, field);
            for (int block = 0; block < s->planes.blocks; block++) {
                any_block_to_space(s, sheet, field, row, block);
                copy_block(s, sheet, s->snapshot, field, row, block, 0);
            }
        }
    }
}

/* The sheets hold a block of both runs on row 2, and their pasts have rows 0 and 1. That gives
   the sums along the plane on row 1, and those between rows on row 0. */
FUNCTION void add_block_products(const State *s, const Sheet sheets[2], int field, int top,
                                 int block, Level *along, Edges *edges) {
    const Planes *planes = &s->planes;
    const long pitch = planes->flow_pitch, ys = planes->window_ys;
    const Level *level = level_flow(planes, top - 1, block);
    const vec *vz = vertical_flow(planes, top - 1, block);
    const real nudge = has_row(s, top - 1) ? -2 * s->p.nudge : 0, nudged = NUDGED;
    const real quarter = 0.25, twice = 2;
    typedef struct { vec q0, q1, q2, n0, n1; Level slope; } Near;
    struct { vec *q0, *q1, *n0, *slope_x, *slope_y; } pasts[2];
    for (int run = 0; run < 2; run++) {
        pasts[run].q0 = past(s, sheets + run, field, 0, 2, top, block);
        pasts[run].q1 = past(s, sheets + run, field, 0, 2, top - 1, block);
        pasts[run].n0 = past(s, sheets + run, field, 2, 1, top, block);
        pasts[run].slope_x = past(s, sheets + run, field, 3, 1, top, block);
        pasts[run].slope_y = past(s, sheets + run, field, 4, 1, top, block);
    }
    for (long i = 0; i < ys * BLOCK_VECTORS; i++) {
        const long at = planes->y_place[i / BLOCK_VECTORS] * BLOCK_VECTORS + i % BLOCK_VECTORS;
        const vec up = vz[i] + vz[i + pitch], down = vz[i] + vz[i - pitch];
        const Level v = level[i];
        Near both[2];
        UNROLL for (int run = 0; run < 2; run++) {
            cvec *const *space = sheets[run].space;
            Near r = {pasts[run].q0[i], pasts[run].q1[i], ((vec *)space[0])[at], pasts[run].n0[i],
                      .slope = {pasts[run].slope_x[i], pasts[run].slope_y[i]}};
            r.n1 = nudge * (v.x * r.slope.x + v.y * r.slope.y
                            + quarter * (up * r.q2 - down * r.q0));
            pasts[run].q0[i] = r.q2, pasts[run].n0[i] = r.n1;
            pasts[run].slope_x[i] = ((vec *)space[1])[at];
            pasts[run].slope_y[i] = ((vec *)space[2])[at];
            both[run] = r;
        }
        const Near a = both[0], f = both[1];
        const vec a1 = a.q1 + twice * a.n1, f1 = f.q1 - twice * f.n1;
        along[i].x += a1 * f.slope.x - f1 * a.slope.x;
        along[i].y += a1 * f.slope.y - f1 * a.slope.y;
        edges[i].one_up += (a.q0 + nudged * a.n0) * f.q1 - (f.q0 - nudged * f.n0) * a.q1
                           - nudged * (a.q0 * f.n1 + f.q0 * a.n1);
        edges[i].two_up += a.q0 * f.q2 - f.q0 * a.q2;
    }
}

/* Add this instant's products of the adjoint field, in `mid`, with the forward field. */
FUNCTION void correlate_planes(void *state, int member) {
    const State *s = state;
    const Planes *planes = &s->planes;
    const Workspace *work = s->work + member;
    const Sheet *sheets = work->sheets;
    const int begin = first_row_of(s, member), end = first_row_of(s, member + 1);
    const int spectral = s->p.snapshots_in_space ? 1 : 2; /* the runs that need transforms */
    const loose *mid[2] = {s->p.mid, s->snapshot};
    const long window = block_start(planes, 1, 0);
    forget_past(s, sheets), forget_past(s, sheets + 1);
    for (int top = begin ? begin - 1 : 0; top < end + REACH && begin < end; top++) {
        const int inside = has_row(s, top);
        for (int run = 0; inside && run < spectral; run++)
            take_spectra(s, mid[run], top, sheets[run].sorted);
        Fetch *fetch = sheets->fetch;
        fetch->end = fetch->list;
        want(fetch, flow_on(planes, top + 1), planes->flow_pitch);
        if (inside) want(fetch, planes->along + top * window, 2 * window);
        if (has_row(s, top - 1)) want(fetch, planes->edges + (top - 1) * window, 2 * window);
        for (int run = 0; has_row(s, top + 1) && run < spectral; run++)
            want_spectra(s, fetch, mid[run], top + 1);
        start_fetching(s, fetch, spectral);
        for (int field = 0; field < planes->fields; field++) {
            for (int run = 0; inside && run < spectral; run++)
                any_to_lines(s, sheets + run, sheets[run].sorted, field);
            for (int block = 0; block < planes->blocks; block++) {
                any_block_to_space(s, sheets, field, top, block);
                if (spectral == 2 || !inside) any_block_to_space(s, sheets + 1, field, top, block);
                else copy_block(s, sheets + 1, s->snapshot, field, top, block, 1);
                /* Sums for other threads' rows are discarded in `waste`. */
                const int own1 = top > begin && top <= end, own0 = top >= begin + REACH;
                add_block_products(
                    s, sheets, field, top, block,
                    own1 ? planes->along + block_start(planes, top - 1, block) : work->waste,
                    own0 ? planes->edges + block_start(planes, top - 2, block) : work->waste);
            }
        }
    }
}

FUNCTION void plane_products(const State *s, double *out) {
    const Planes *planes = &s->planes;
    const long points = block_start(planes, 1, 0) * W, area = window_area(&s->p);
    for (long row = 0; planes->along && row < s->rows; row++)
        for (long i = 0; i < points; i++) {
            if (planes->point[i] < 0) continue;
            const long at = (row * points + i) / W, lane = i % W;
            const real sums[] = {planes->along[at].x[lane], planes->edges[at].one_up[lane],
                                 planes->edges[at].two_up[lane], planes->along[at].y[lane]};
            for (long n = 0; n < 4; n++)
                out[(n * s->rows + row) * area + planes->point[i]] = sums[n];
        }
}
