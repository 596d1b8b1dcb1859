/* 3-D: making the Planes of a State. */

static long window_area(const Problem *p) { return (long)(p->x1 - p->x0) * (p->y1 - p->y0); }

/* The plan skips the first pass, which `outer_pass` does. */
SET_UP void plan_axis(State *s, Axis *axis, int n) {
    real *twiddle = zeros(s, 2 * n, sizeof(real));
    axis->outer = zeros(s, n / 8, sizeof(Outer));
    if (s->failed) return;
    plan_groups(&axis->plan, n, 8, twiddle);
    for (int j = 0; j < n / 8; j++)
        for (int r = 0, i = j; r < 8; r++, i += n / 8) {
            memcpy(axis->outer[j].turn[r], twiddle + 2 * r * j, 2 * sizeof(real));
            axis->outer[j].k[r] = 2 * M_PI / s->p.width * (i < n / 2 ? i : i - n);
        }
}

/* List where a transform's output holds each point: first the `leading` points from `first`, then
   the rest of `count` points, and then all others. */
SET_UP void list_places(const Plan *plan, int first, int leading, int count, int *places) {
    const int n = plan->groups;
    for (int place = 0, next[3] = {0, leading, count}; place < n; place++) {
        const int from_first = (digits_reversed(plan, place) - first + n) % n;
        places[next[(from_first >= leading) + (from_first >= count)]++] = place;
    }
}

SET_UP void list_images(const Planes *planes) {
    const Plan *plan = &planes->y.plan;
    for (int i = 0; i < planes->kicked_ys; i++) {
        const int y = digits_reversed(plan, planes->y_place[i]);
        while ((y + digits_reversed(plan, planes->y_image[i])) % plan->groups) planes->y_image[i]++;
    }
}

/* List the moves that put element `from[i]` at each place i, one move for each run of neighbours. A
   negative `from` stands for zeros, which lie at `zero`. Target vectors lie `spread` apart. */
SET_UP int list_moves(const int *from, int begin, int end, int zero, int spread, Move *moves) {
    int count = 0;
    for (int i = begin; i < end; i++) {
        const int lane = i % W;
        if (lane && from[i] == (from[i - 1] < 0 ? -1 : from[i - 1] + 1)) continue;
        moves[count++] = (Move){from[i] < 0 ? zero : from[i] - lane, (i - lane) * spread, lane * W};
    }
    return count;
}

/* Plan the moves that take a field's spectrum to its strips and back. */
SET_UP void plan_moves(State *s) {
    const Problem *p = &s->p;
    Planes *planes = &s->planes;
    const int columns = p->groups * GROUP, sites = planes->sites * W;
    const int strip = p->nx * GROUP, plane = planes->strips * strip;
    int *in_sorted = zeros(s, plane + sites, sizeof(int));
    planes->moves = zeros(s, plane + sites, sizeof(Move));
    planes->first_move = zeros(s, 2 * planes->strips + 3, sizeof(int));
    planes->onwards = zeros(s, W, sizeof(lanes));
    if (s->failed) return;
    for (int i = 0; i < W * W; i++) ((lane *)planes->onwards)[i] = -(i % W >= i / W);
    int *in_plane = in_sorted + plane, *first = planes->first_move;
    memset(in_sorted, -1, (plane + sites) * sizeof(int));
    for (int i = sites - 1; i >= 0; i--) { /* so that kx = 0 comes from the first half */
        const int column = i % columns, ky = p->waves_y[column];
        const int kx = (p->nx + (i < columns ? 1 : -1) * p->waves_x[column]) % p->nx;
        const int place = ky / GROUP * strip + kx * GROUP + ky % GROUP;
        if (ky >= 0) in_sorted[place] = i, in_plane[i] = place + place / W * W;
    }
    for (int i = 0; i < plane; i += strip / 2, first++)
        first[1] = *first + list_moves(in_sorted, i, i + strip / 2, sites, 2,
                                       planes->moves + *first);
    for (int part = 0; part < 2; part++, first++)
        first[1] = *first + list_moves(in_plane, part * columns, part ? sites : columns, 2 * plane,
                                       1, planes->moves + *first);
}

static void fill_planes(State *s) {
    const Problem *p = &s->p;
    Planes *planes = &s->planes;
    const int columns = p->groups * GROUP;
    for (int i = 0; i < columns; i++) {
        real *direction = (real *)(planes->direction + i / W) + i % W;
        direction[0] = p->direction[i], direction[W] = p->direction[columns + i];
        ((real *)planes->across_decay)[i] = p->decay ? pow(p->decay[i], p->steps_per_kick) : 1;
    }
    list_places(&planes->x.plan, p->x0, 0, planes->blocks * BLOCK_LINES, planes->line);
    list_places(&planes->y.plan, p->y0, planes->kicked_ys, planes->window_ys, planes->y_place);
    list_images(planes);
    const long points = (long)planes->blocks * planes->window_ys * BLOCK_LINES;
    for (long i = 0; i < points; i++) {
        const int n = i % BLOCK_LINES / W, block = i / BLOCK_LINES / planes->window_ys;
        const int line = block * BLOCK_LINES + n % 2 * GROUP + n / 2 * W + i % W;
        const int x = digits_reversed(&planes->x.plan, planes->line[line]);
        const int y = digits_reversed(&planes->y.plan,
                                      planes->y_place[i / BLOCK_LINES % planes->window_ys]);
        planes->point[i] = x < p->x0 || x >= p->x1 ? -1 : (y - p->y0) * (p->x1 - p->x0) + x - p->x0;
    }
    for (long row = 0; p->carry_x && row < s->rows; row++)
        for (long i = 0; i < points; i++) {
            if (planes->point[i] < 0) continue;
            const long from = row * window_area(p) + planes->point[i];
            real *flow = (real *)(planes->flow + (row + FLOW_MARGIN) * planes->flow_pitch);
            flow[i + i / W * W] = p->carry_x[from], flow[i + i / W * W + W] = p->carry_y[from];
            flow[2 * points + i] = p->carry_z[from];
        }
}

/* The gaps keep buffers in different cache sets. */
SET_UP void lay_out_sheets(State *s, Workspace *work) {
    const Planes *planes = &s->planes;
    const size_t sorted = planes->fields * planes->part_pitch, space = (s->p.ny + 3) * SLICES;
    const size_t lines = ((size_t)planes->strips * s->p.nx + 3) * SLICES;
    const size_t past = 3 * PAST_ROWS * planes->past_pitch / 2;
    const size_t waste = planes->window_ys * BLOCK_VECTORS;
    /* The most that a row prefetches: two runs' spectra, the flow and the products. */
    const size_t wanted = 8 * planes->sites + 16 * planes->past_pitch + 64;
    cvec *next = zeros(s, 1 + 4 * sorted + 4 * lines + 6 * space + 2 * past + waste, sizeof(cvec));
    Fetch *fetch = zeros(s, sizeof(Fetch) + wanted * sizeof(char *), 1);
    if (s->failed) return;
    next++; /* a move may start short of its array */
    fetch->list = (const char **)(fetch + 1);
    for (Sheet *sheet = work->sheets; sheet < work->sheets + 2; sheet++) {
        sheet->fetch = fetch;
        sheet->sorted = (vec *)next, next += sorted;
        for (int i = 0; i < 2; i++) sheet->lines[i] = next, next += lines;
        for (int i = 0; i < 3; i++) sheet->space[i] = next, next += space;
        sheet->past = (vec *)next, next += past;
    }
    for (int i = 0; i < REACH; i++) work->plane_halo[i] = (vec *)next, next += sorted;
    work->waste = next;
}

SET_UP void lay_out_planes(State *s) {
    const Problem *p = &s->p;
    Planes *planes = &s->planes;
    planes->fields = p->even_in_y ? 2 : 3;
    planes->sites = (p->even_in_y ? 2 : 1) * p->groups * SLICES;
    planes->strips = p->ny / 2 / GROUP;
    planes->blocks = (p->x1 - p->x0 + BLOCK_LINES - 1) / BLOCK_LINES;
    planes->window_ys = p->y1 - p->y0;
    planes->kicked_ys = p->even_in_y ? p->ny / 2 + 1 - p->y0 : planes->window_ys;
    const size_t row_vectors = (size_t)planes->blocks * planes->window_ys * BLOCK_VECTORS;
    planes->across_row = zeros(s, s->rows + 1, sizeof(ptrdiff_t));
    if (s->failed) return;
    for (int j = 0; j < s->rows; j++)
        planes->across_row[j + 1] = planes->across_row[j] + 2 * s->kept[j];
    planes->across_in_mid = 2 * planes->across_row[s->rows];
    planes->across = zeros(s, planes->across_row[s->rows], sizeof(vec));
    planes->direction = zeros(s, p->groups * SLICES, sizeof(cvec));
    planes->across_decay = zeros(s, p->groups * SLICES, sizeof(vec));
    planes->line = zeros(s, p->nx, sizeof(int));
    planes->y_place = zeros(s, p->ny, sizeof(int));
    planes->y_image = zeros(s, planes->kicked_ys, sizeof(int));
    planes->point = zeros(s, row_vectors * W, sizeof(int));
    planes->part_pitch = planes->sites + SLICES;
    planes->flow_pitch = 3 * row_vectors + 6 * SLICES;
    planes->past_pitch = row_vectors + 8 * SLICES;
    planes->flow = zeros(s, (s->rows + 2 * FLOW_MARGIN) * planes->flow_pitch, sizeof(vec));
    plan_moves(s);
    plan_axis(s, &planes->x, p->nx), plan_axis(s, &planes->y, p->ny);
    for (int i = 0; i < s->team.size; i++) lay_out_sheets(s, s->work + i);
    if (!s->failed) fill_planes(s);
}
