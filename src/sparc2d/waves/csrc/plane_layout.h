/* 3-D: making the Planes of a State. */

static long window_area(const Problem *p) { return (long)(p->x1 - p->x0) * (p->y1 - p->y0); }

/* `field_to_space` and its kin do the first pass themselves. */
static void plan_axis(State *s, Axis *axis, int n) {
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

/* The places in a transform's output, those of `count` points from `first` before the rest. */
static void list_places(const Plan *plan, int first, int count, int *places) {
    const int n = plan->groups;
    for (int place = 0, inside = 0, outside = count; place < n; place++)
        places[(digits_reversed(plan, place) - first + n) % n < count ? inside++ : outside++] = place;
}

static void fill_planes(State *s) {
    const Problem *p = &s->p;
    Planes *planes = &s->planes;
    const int columns = p->groups * GROUP, spare = planes->strips * p->nx * GROUP;
    for (int i = 0; i < planes->sites * W; i++) {
        const int column = i % columns, ky = p->waves_y[column];
        const int kx = (p->nx + (i < columns ? 1 : -1) * p->waves_x[column]) % p->nx;
        planes->place[i] = ky < 0 ? spare : (ky / GROUP * p->nx + kx) * GROUP + ky % GROUP;
    }
    for (int i = 0; i < columns; i++) {
        real *direction = (real *)(planes->direction + i / W) + i % W;
        direction[0] = p->direction[i], direction[W] = p->direction[columns + i];
    }
    list_places(&planes->x.plan, p->x0, planes->blocks * BLOCK_LINES, planes->line);
    list_places(&planes->y.plan, p->y0, planes->window_ys, planes->y_place);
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
            const long to = ((row + FLOW_MARGIN) * points + i) / W;
            real *level = (real *)(planes->level + to) + i % W;
            level[0] = p->carry_x[from], level[W] = p->carry_y[from];
            ((real *)(planes->vertical + to))[i % W] = p->carry_z[from];
        }
}

/* The gaps keep buffers in different cache sets. */
static void lay_out_sheets(State *s, Workspace *work, size_t row_vectors) {
    const Planes *planes = &s->planes;
    const size_t sorted = planes->fields * planes->sites, space = (s->p.ny + 3) * SLICES;
    const size_t lines = ((size_t)planes->strips * s->p.nx + 3) * SLICES;
    const size_t past = (planes->fields * PAST_ROWS * (row_vectors + 1) + 1) / 2;
    const size_t waste = planes->window_ys * BLOCK_VECTORS;
    cvec *next = zeros(s, 4 * sorted + 5 * lines + 6 * space + 2 * past + waste, sizeof(cvec));
    if (!next) return;
    work->unsorted = next, next += lines;
    for (Sheet *sheet = work->sheets; sheet < work->sheets + 2; sheet++) {
        sheet->sorted = next, next += sorted;
        for (int i = 0; i < 2; i++) sheet->lines[i] = next, next += lines;
        for (int i = 0; i < 3; i++) sheet->space[i] = next, next += space;
        sheet->past = (vec *)next, next += past;
    }
    for (int i = 0; i < REACH; i++) work->plane_halo[i] = next, next += sorted;
    work->waste = next;
}

static void lay_out_planes(State *s) {
    const Problem *p = &s->p;
    Planes *planes = &s->planes;
    planes->fields = p->even_in_y ? 2 : 3;
    planes->sites = (p->even_in_y ? 2 : 1) * p->groups * SLICES;
    planes->strips = p->ny / 2 / GROUP;
    planes->blocks = (p->x1 - p->x0 + BLOCK_LINES - 1) / BLOCK_LINES;
    planes->window_ys = p->y1 - p->y0;
    const size_t row_vectors = (size_t)planes->blocks * planes->window_ys * BLOCK_VECTORS;
    planes->across_row = zeros(s, s->rows + 1, sizeof(ptrdiff_t));
    if (s->failed) return;
    for (int j = 0; j < s->rows; j++)
        planes->across_row[j + 1] = planes->across_row[j] + 2 * s->kept[j];
    planes->across_in_mid = 2 * planes->across_row[s->rows];
    planes->across = zeros(s, planes->across_row[s->rows], sizeof(vec));
    planes->place = zeros(s, planes->sites * W, sizeof(int));
    planes->direction = zeros(s, p->groups * SLICES, sizeof(cvec));
    planes->line = zeros(s, p->nx, sizeof(int));
    planes->y_place = zeros(s, p->ny, sizeof(int));
    planes->point = zeros(s, row_vectors * W, sizeof(int));
    planes->level = zeros(s, (s->rows + 2 * FLOW_MARGIN) * row_vectors, sizeof(Level));
    planes->vertical = zeros(s, (s->rows + 2 * FLOW_MARGIN) * row_vectors, sizeof(vec));
    plan_axis(s, &planes->x, p->nx), plan_axis(s, &planes->y, p->ny);
    for (int i = 0; i < s->team.size; i++) lay_out_sheets(s, s->work + i, row_vectors);
    if (!s->failed) fill_planes(s);
}
