/* 3-D: a row's velocity on its way to space and back, one real field at a time.

   Lanes never mix in these transforms. A field starts as `sorted` wavevectors. They are put in
   strips of GROUP ky, and transformed along x. Then a block of 2 GROUP lines in x is transposed
   and transformed along y, one half of it as the real part and one as the imaginary. Only the
   blocks that cross the window take that second step.

   The fields are the velocity along x, z and y. If the waves are even in y, then the velocity
   along y is odd, and it is added to that along x: the kick keeps the two parities apart. */

/* Where a block of a row begins in the arrays that cover the window. */
static inline long block_start(const Planes *planes, long row, int block) {
    return (row * planes->blocks + block) * planes->window_ys * BLOCK_VECTORS;
}

/* The whole state outgrows the caches. So while the transforms of one row keep the processor
   busy, they fetch what the next row will read. */
INLINE void want(Fetch *fetch, const void *start, long vectors) {
    for (long at = 0; at < vectors * (long)sizeof(vec); at += 128) *fetch->end++ = (char *)start + at;
}

FUNCTION void want_spectra(const State *s, Fetch *fetch, const loose *mid, int row) {
    const long half = s->p.groups * SLICES, kept = s->kept[row];
    for (long part = 0; part < 2; part++)
        for (long i = 0; i < kept; i += SLICES)
            want(fetch, mid + s->columns[part * half + i].mid + (s->p.row0 + row) * MID_ROW, MID_ROW);
    want(fetch, mid + s->planes.across_in_mid + s->planes.across_row[row], 2 * kept);
}

/* `ways` counts the trips to space or back that a row's fields make. */
INLINE void start_fetching(const State *s, Fetch *fetch, int ways) {
    const Planes *planes = &s->planes;
    const long lines = 2 * planes->strips * s->p.nx + 3 * planes->blocks * s->p.ny;
    fetch->at_a_time = (fetch->end - fetch->list) / (ways * planes->fields * lines / 8 * SLICES) + 1;
    fetch->next = fetch->list;
}

/* The radix-8 pass next to k. With `slope`, it takes i k times its input on the way to x, and
   adds i k times its result on the way to k. */
INLINE void outer_pass(const Axis *axis, const cvec *from, cvec *to, Fetch *fetch, int sign,
                       int slope) {
    const long stride = axis->plan.groups / 8 * SLICES;
    const Outer *outer = axis->outer;
    const char **next = fetch->next, **end = fetch->end;
    for (long j = 0, at_a_time = fetch->at_a_time; j < stride; j++, from++, to++) {
        for (long n = 0; n < at_a_time && next < end; n++, next++)
            __builtin_prefetch(*next, 0, 2), __builtin_prefetch(*next + 64, 0, 2);
        const Outer *o = outer + j / SLICES;
        cvec v[8];
        UNROLL for (int r = 0; r < 8; r++) {
            v[r] = load(from + r * stride);
            if (sign == TO_X && slope) v[r] = (cvec){-o->k[r] * v[r].im, o->k[r] * v[r].re};
            if (sign == TO_K && r) v[r] = rotate(v[r], o->turn[r], sign);
        }
        butterfly(v, 8, sign);
        UNROLL for (int r = 0; r < 8; r++) {
            if (sign == TO_X && r) v[r] = rotate(v[r], o->turn[r], sign);
            if (sign == TO_K && slope) v[r] = add_i(load(to + r * stride), scale(o->k[r], v[r]), 1);
            store(to + r * stride, v[r]);
        }
    }
    fetch->next = next;
}

FUNCTION void field_to_space(const Axis *axis, cvec *field, Fetch *fetch) {
    outer_pass(axis, field, field, fetch, TO_X, 0);
    groups_to_x(&axis->plan, field);
}

FUNCTION void slope_to_space(const Axis *axis, const cvec *spectrum, cvec *slope, Fetch *fetch) {
    outer_pass(axis, spectrum, slope, fetch, TO_X, 1);
    groups_to_x(&axis->plan, slope);
}

FUNCTION void field_to_k(const Axis *axis, cvec *field, Fetch *fetch) {
    groups_to_k(&axis->plan, field);
    outer_pass(axis, field, field, fetch, TO_K, 0);
}

FUNCTION void add_slope_in_k(const Axis *axis, cvec *flux, cvec *spectrum, Fetch *fetch) {
    groups_to_k(&axis->plan, flux);
    outer_pass(axis, flux, spectrum, fetch, TO_K, 1);
}

/* Where the real part of t lies among a row's, for a vector of columns. */
INLINE long across_slot(long i) { return i / SLICES * MID_ROW + i % SLICES; }

INLINE void put(const Planes *planes, vec *sorted, int field, long i, cvec a) {
    sorted += 2 * field * planes->part_pitch + i;
    sorted[0] = a.re, sorted[planes->part_pitch] = a.im;
}

INLINE cvec get(const Planes *planes, const vec *sorted, int field, long i) {
    sorted += 2 * field * planes->part_pitch + i;
    return (cvec){sorted[0], sorted[planes->part_pitch]};
}

/* The spectra of the fields on a row. The columns hold u / i and t / i. */
FUNCTION void take_spectra(const State *s, const loose *mid, int row, vec *sorted) {
    const Planes *planes = &s->planes;
    const long half = s->p.groups * SLICES, kept = s->kept[row], sites = planes->sites;
    const loose *across = mid + planes->across_in_mid + planes->across_row[row];
    const Column *columns = s->columns;
    const cvec *direction = planes->direction;
    const int even = s->p.even_in_y;
    mid += (s->p.row0 + row) * MID_ROW;
    for (long i = 0; i < kept; i++) {
        const loose *re = mid + columns[i].mid, *im = mid + columns[half + i].mid;
        const loose *t = across + across_slot(i);
        const vec cos = direction[i].re, sin = direction[i].im;
        const cvec x = {sin * t[SLICES] - cos * im[0], cos * re[0] - sin * t[0]};
        const cvec y = {-sin * im[0] - cos * t[SLICES], sin * re[0] + cos * t[0]};
        put(planes, sorted, 1, i, (cvec){re[SLICES], im[SLICES]});
        if (even) { /* the second half is at -kx */
            put(planes, sorted, 0, i, add(x, y));
            put(planes, sorted, 0, half + i, (cvec){x.re - y.re, y.im - x.im});
            put(planes, sorted, 1, half + i, (cvec){re[SLICES], -im[SLICES]});
        } else {
            put(planes, sorted, 0, i, x), put(planes, sorted, 2, i, y);
        }
    }
    for (int part = 0; part < 2 * planes->fields; part++)
        for (long at = 0; kept < half && at < sites; at += half)
            memset(sorted + part * planes->part_pitch + at + kept, 0, (half - kept) * sizeof(vec));
}

/* The reverse, for a kick. Nothing else moves t, so it takes its kick here and now. */
FUNCTION void give_spectra(const State *s, int row, const vec *sorted) {
    const Planes *planes = &s->planes;
    const long half = s->p.groups * SLICES, kept = s->kept[row];
    vec *mid = (vec *)s->p.mid + (s->p.row0 + row) * MID_ROW;
    vec *across_mid = (vec *)s->p.mid + planes->across_in_mid + planes->across_row[row];
    vec *across = planes->across + planes->across_row[row];
    const Column *columns = s->columns;
    const cvec *direction = planes->direction;
    const int even = s->p.even_in_y;
    /* The kick's sign, the transforms' norm, and the twos of splitting sums in their parts. */
    const real norm = (even ? -0.25 : -0.5) / s->p.nx / s->p.ny, lag = LAG;
    for (long i = 0; i < kept; i++) {
        cvec x = get(planes, sorted, 0, i), y, w = get(planes, sorted, 1, i);
        if (even) {
            const cvec back = get(planes, sorted, 0, half + i);
            const cvec w_back = get(planes, sorted, 1, half + i);
            y = (cvec){x.re - back.re, x.im + back.im}, x = (cvec){x.re + back.re, x.im - back.im};
            w = (cvec){w.re + w_back.re, w.im - w_back.im};
        } else {
            y = get(planes, sorted, 2, i);
        }
        const vec cos = norm * direction[i].re, sin = norm * direction[i].im;
        vec *re = mid + columns[i].mid, *im = mid + columns[half + i].mid;
        re[0] = cos * x.im + sin * y.im, im[0] = -cos * x.re - sin * y.re;
        re[SLICES] = norm * w.re, im[SLICES] = norm * w.im;
        const vec kick[2] = {cos * y.im - sin * x.im, sin * x.re - cos * y.re};
        UNROLL for (int part = 0; part < 2; part++) {
            const long at = across_slot(i) + part * SLICES;
            across[at] = planes->across_decay[i] * (across[at] + kick[part]);
            across_mid[at] = across[at] + lag * kick[part];
        }
    }
}

/* The imaginary parts lie `from_im` and `to_im` vectors after the real ones. */
FUNCTION void make_moves(const Planes *planes, int list, const void *from, long from_im, void *to,
                         long to_im) {
    const Move *m = planes->moves + planes->first_move[list];
    const Move *const end = planes->moves + planes->first_move[list + 1];
    const real *onwards = (real *)planes->onwards;
    for (cvec a = {0}; m < end; m++) {
        const loose *source = (const loose *)((const real *)from + m->from);
        const lanes mask = *(lanes *)(onwards + m->lane);
        vec *target = (vec *)((real *)to + m->to);
        a = (cvec){blend(mask, source[0], a.re), blend(mask, source[from_im], a.im)};
        target[0] = a.re, target[to_im] = a.im;
    }
}

/* From a field's spectrum to its lines in x, and those of its slope in x. */
FUNCTION void to_lines(const State *s, const Sheet *sheet, const vec *sorted, int field) {
    const Planes *planes = &s->planes;
    for (long strip = 0; strip < planes->strips; strip++) {
        const long at = strip * s->p.nx * SLICES;
        make_moves(planes, strip, sorted + 2 * field * planes->part_pitch, planes->part_pitch,
                   sheet->lines[0], 1);
        slope_to_space(&planes->x, sheet->lines[0] + at, sheet->lines[1] + at, sheet->fetch);
        field_to_space(&planes->x, sheet->lines[0] + at, sheet->fetch);
    }
}

/* The reverse, for the first lines plus the slope in x of the second. */
FUNCTION void from_lines(const State *s, const Sheet *sheet, vec *sorted, int field) {
    const Planes *planes = &s->planes;
    for (long strip = planes->strips - 1; strip >= 0; strip--) {
        const long at = strip * s->p.nx * SLICES;
        cvec *q = sheet->lines[0] + at, *flux = sheet->lines[1] + at;
        for (int i = planes->blocks * BLOCK_LINES; i < s->p.nx; i++)
            UNROLL for (int n = planes->line[i] * SLICES, slice = 0; slice < SLICES; slice++)
                store(q + n + slice, (cvec){0}), store(flux + n + slice, (cvec){0});
        field_to_k(&planes->x, q, sheet->fetch);
        add_slope_in_k(&planes->x, flux, q, sheet->fetch);
    }
    make_moves(planes, planes->strips, sheet->lines[0], 1, sorted + 2 * field * planes->part_pitch,
               planes->part_pitch);
}

/* Between a block's lines, a and b, with ky in their lanes, and the spectrum in y of a + i b,
   with x in its lanes. That is a + i b at ky, and conj(a - i b) at -ky. The way to k doubles. */
INLINE void turn_block(const State *s, cvec *lines, int block, cvec *spectrum, int sign) {
    const long ny = s->p.ny, strip = s->p.nx * SLICES;
    const int *line = s->planes.line + block * BLOCK_LINES;
    for (long ky = 0; ky < ny / 2; ky += W)
        for (long slice = 0; slice < SLICES; slice++) {
            cvec *here = lines + ky / GROUP * strip + ky % GROUP / W;
            cvec *plus = spectrum + ky * SLICES + slice, *minus = plus + (ny - 2 * ky) * SLICES;
            const int *a = line + slice * W, *b = a + GROUP;
            /* Each turn of this loop is one real matrix, of the four that the two parts make. */
            _Pragma("GCC unroll 1") for (long turn = 0; turn < 4; turn++) {
                const long part = turn & 1, second = turn >> 1;
                vec m[W];
                if (sign == TO_X) {
                    const vec *of_a = (vec *)here + part, *of_b = (vec *)here + !part;
                    const vec *first = part ? of_b : of_a, *other = part ? of_a : of_b;
                    const int *first_at = part ? b : a, *other_at = part ? a : b;
                    const real by = part == second ? -1 : 1;
                    vec *to = (vec *)(second ? minus : plus) + part;
                    const long step = second ? -2 * SLICES : 2 * SLICES;
                    UNROLL for (int i = 0; i < W; i++)
                        m[i] = first[2L * SLICES * first_at[i]] + by * other[2L * SLICES * other_at[i]];
                    transpose(m);
                    UNROLL for (int i = 0; i < W; i++, to += step) *to = m[i];
                } else {
                    const vec *p = (vec *)plus + (part ^ second), *n = (vec *)minus + (part ^ second);
                    const real by_p = part && second ? -1 : 1, by_n = part && !second ? -1 : 1;
                    UNROLL for (int i = 0; i < W; i++)
                        m[i] = by_p * p[2 * SLICES * i] + by_n * n[-2 * SLICES * i];
                    transpose(m);
                    const int *to = second ? b : a;
                    UNROLL for (int i = 0; i < W; i++) ((vec *)(here + to[i] * SLICES))[part] = m[i];
                }
            }
        }
}

/* A spectrum in y has one more place than ny, for the mirror image of ky = 0. */
FUNCTION void take_block(const State *s, cvec *lines, int block, cvec *spectrum) {
    turn_block(s, lines, block, spectrum, TO_X);
    for (int i = 0; i < SLICES; i++) spectrum[s->p.ny / 2 * SLICES + i] = (cvec){0};
}

FUNCTION void give_block(const State *s, cvec *lines, int block, cvec *spectrum) {
    for (int i = 0; i < SLICES; i++) spectrum[s->p.ny * SLICES + i] = spectrum[i];
    turn_block(s, lines, block, spectrum, TO_K);
}

/* A block of the field and of its slopes in x and y. Beyond the rows' ends they are zero. */
FUNCTION void block_to_space(const State *s, const Sheet *sheet, int row, int block) {
    const Axis *y = &s->planes.y;
    cvec *const *space = sheet->space;
    if (!has_row(s, row)) {
        for (int i = 0; i < 3; i++) memset(space[i], 0, s->p.ny * SLICES * sizeof(cvec));
        return;
    }
    take_block(s, sheet->lines[1], block, space[1]);
    field_to_space(y, space[1], sheet->fetch);
    take_block(s, sheet->lines[0], block, space[0]);
    slope_to_space(y, space[0], space[2], sheet->fetch);
    field_to_space(y, space[0], sheet->fetch);
}

/* The reverse, for a field and the fluxes along x and y whose divergence it gains. */
FUNCTION void block_to_lines(const State *s, const Sheet *sheet, int block) {
    const Planes *planes = &s->planes;
    cvec *const *space = sheet->space;
    for (int i = planes->window_ys; i < s->p.ny; i++)
        UNROLL for (int n = planes->y_place[i] * SLICES, slice = 0; slice < SLICES; slice++)
            UNROLL for (int term = 0; term < 3; term++) store(space[term] + n + slice, (cvec){0});
    field_to_k(&planes->y, space[0], sheet->fetch);
    add_slope_in_k(&planes->y, space[2], space[0], sheet->fetch);
    give_block(s, sheet->lines[0], block, space[0]);
    field_to_k(&planes->y, space[1], sheet->fetch);
    give_block(s, sheet->lines[1], block, space[1]);
}
