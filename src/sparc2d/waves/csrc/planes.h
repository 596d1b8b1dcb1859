/* 3-D: transforms a row's velocity to space and back, one real field at a time.

   Lanes never mix in these transforms. A field starts as `sorted` wavevectors. They are put in
   strips of GROUP ky, and transformed along x. Then a block of 2 GROUP lines in x is transposed
   and transformed along y, one half of it as the real part and one as the imaginary. Only the
   blocks that cross the window take that second step. */

/* Where a block of a row begins in the arrays that cover the window. */
static inline long block_start(const Planes *planes, long row, int block) {
    return (row * planes->blocks + block) * planes->window_ys * BLOCK_VECTORS;
}

/* What a transform holds in space: a field f, its slope f', f + f', or f + i f'. */
enum { FIELD, SLOPE, FIELD_PLUS_SLOPE, FIELD_PLUS_I_SLOPE };

INLINE cvec times_factor(cvec a, real k, int holds, int sign) {
    if (holds == SLOPE) return (cvec){-k * a.im, k * a.re};
    if (holds == FIELD_PLUS_SLOPE) return add_i(a, scale(k, a), 1);
    if (holds == FIELD_PLUS_I_SLOPE) return add(a, scale(-sign * k, a));
    return a;
}

/* The radix-8 pass at the k end of a transform. On the way to k, a SLOPE is added to `to`. */
INLINE void outer_pass(const Axis *axis, const cvec *from, cvec *to, Fetch *fetch, int sign,
                       int holds) {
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
            if (sign == TO_X) v[r] = times_factor(v[r], o->k[r], holds, sign);
            if (sign == TO_K && r) v[r] = rotate(v[r], o->turn[r], sign);
        }
        butterfly(v, 8, sign);
        UNROLL for (int r = 0; r < 8; r++) {
            if (sign == TO_X && r) v[r] = rotate(v[r], o->turn[r], sign);
            if (sign == TO_K) v[r] = times_factor(v[r], o->k[r], holds, sign);
            if (sign == TO_K && holds == SLOPE) v[r] = add(load(to + r * stride), v[r]);
            store(to + r * stride, v[r]);
        }
    }
    fetch->next = next;
}

FUNCTION void field_to_space(const Axis *axis, cvec *field, Fetch *fetch) {
    outer_pass(axis, field, field, fetch, TO_X, FIELD);
    groups_to_x(&axis->plan, field);
}

FUNCTION void slope_to_space(const Axis *axis, const cvec *spectrum, cvec *slope, Fetch *fetch) {
    outer_pass(axis, spectrum, slope, fetch, TO_X, SLOPE);
    groups_to_x(&axis->plan, slope);
}

FUNCTION void field_to_k(const Axis *axis, cvec *field, Fetch *fetch) {
    groups_to_k(&axis->plan, field);
    outer_pass(axis, field, field, fetch, TO_K, FIELD);
}

FUNCTION void add_slope_in_k(const Axis *axis, cvec *flux, cvec *spectrum, Fetch *fetch) {
    groups_to_k(&axis->plan, flux);
    outer_pass(axis, flux, spectrum, fetch, TO_K, SLOPE);
}

enum { HALF_OF_KX = 1, ALL_KX };

/* Carry out a list of moves. The imaginary parts lie `from_im` and `to_im` vectors after the real
   ones. */
FUNCTION void make_moves(const Planes *planes, int list, int parts, const void *from, long from_im,
                         void *to, long to_im) {
    const Move *m = planes->moves + planes->first_move[2 * list];
    const Move *const end = planes->moves + planes->first_move[2 * list + parts];
    const real *onwards = (real *)planes->onwards;
    for (cvec a = {0}; m < end; m++) {
        const loose *source = (const loose *)((const real *)from + m->from);
        const lanes mask = *(lanes *)(onwards + m->lane);
        vec *target = (vec *)((real *)to + m->to);
        a = (cvec){blend(mask, source[0], a.re), blend(mask, source[from_im], a.im)};
        target[0] = a.re, target[to_im] = a.im;
    }
}

/* Zero all but the first `count` of a transform's places. */
INLINE void clear_places(const Axis *axis, const int *places, int count, cvec *data) {
    for (int i = count; i < axis->plan.groups; i++)
        UNROLL for (int n = 0; n < SLICES; n++) store(data + places[i] * SLICES + n, (cvec){0});
}

/* From a field's spectrum to its lines in x, and those of its slope in x. */
FUNCTION void to_lines(const State *s, const Sheet *sheet, const vec *sorted, int field) {
    const Planes *planes = &s->planes;
    for (long strip = 0; strip < planes->strips; strip++) {
        const long at = strip * s->p.nx * SLICES;
        make_moves(planes, strip, ALL_KX, sorted + 2 * field * planes->part_pitch,
                   planes->part_pitch, sheet->lines[0], 1);
        slope_to_space(&planes->x, sheet->lines[0] + at, sheet->lines[1] + at, sheet->fetch);
        field_to_space(&planes->x, sheet->lines[0] + at, sheet->fetch);
    }
}

/* The reverse of to_lines. The spectrum is that of lines[0] plus the x derivative of lines[1]. */
FUNCTION void from_lines(const State *s, const Sheet *sheet, vec *sorted, int field) {
    const Planes *planes = &s->planes;
    for (long strip = planes->strips - 1; strip >= 0; strip--) {
        const long at = strip * s->p.nx * SLICES;
        cvec *q = sheet->lines[0] + at, *flux = sheet->lines[1] + at;
        clear_places(&planes->x, planes->line, planes->blocks * BLOCK_LINES, q);
        clear_places(&planes->x, planes->line, planes->blocks * BLOCK_LINES, flux);
        field_to_k(&planes->x, q, sheet->fetch);
        add_slope_in_k(&planes->x, flux, q, sheet->fetch);
    }
    make_moves(planes, planes->strips, ALL_KX, sheet->lines[0], 1,
               sorted + 2 * field * planes->part_pitch, planes->part_pitch);
}

/* Transpose between two layouts: a block's lines, a and b, with ky in their lanes; and the spectrum
   in y of a + i b, with x in its lanes. That spectrum is a + i b at ky, and conj(a - i b) at -ky.
   The direction TO_K leaves a factor of two. */
INLINE void turn_block(const State *s, cvec *lines, int block, cvec *spectrum, int sign) {
    const long ny = s->p.ny, strip = s->p.nx * SLICES, apart = 2 * SLICES;
    const int *line = s->planes.line + block * BLOCK_LINES;
    for (long ky = 0; ky < ny / 2; ky += W)
        for (long slice = 0; slice < SLICES; slice++) {
            cvec *here = lines + ky / GROUP * strip + ky % GROUP / W;
            cvec *plus = spectrum + ky * SLICES + slice, *minus = plus + (ny - 2 * ky) * SLICES;
            const int *a = line + slice * W, *b = a + GROUP;
            /* A turn makes one part (re or im) of one result; the `second` is at -ky, or is b. */
            _Pragma("GCC unroll 1") for (long turn = 0; turn < 4; turn++) {
                const long part = turn & 1, second = turn >> 1;
                vec m[W];
                if (sign == TO_X) {
                    const vec *of_a = (vec *)here + part, *of_b = (vec *)here + !part;
                    const vec *first = part ? of_b : of_a, *other = part ? of_a : of_b;
                    const int *first_at = part ? b : a, *other_at = part ? a : b;
                    const real by = part == second ? -1 : 1;
                    vec *to = (vec *)(second ? minus : plus) + part;
                    const long step = second ? -apart : apart;
                    UNROLL for (int i = 0; i < W; i++)
                        m[i] = first[apart * first_at[i]] + by * other[apart * other_at[i]];
                    transpose(m);
                    UNROLL for (int i = 0; i < W; i++, to += step) *to = m[i];
                } else {
                    const vec *p = (vec *)plus + (part ^ second);
                    const vec *n = (vec *)minus + (part ^ second);
                    const real by_p = part && second ? -1 : 1, by_n = part && !second ? -1 : 1;
                    UNROLL for (int i = 0; i < W; i++)
                        m[i] = by_p * p[apart * i] + by_n * n[-apart * i];
                    transpose(m);
                    const int *to = second ? b : a;
                    UNROLL for (int i = 0; i < W; i++) ((vec *)here)[apart * to[i] + part] = m[i];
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

/* Transform a block of the field and its slopes in x and y to space; zeros beyond the end rows. */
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

/* The reverse of block_to_space, for a field and the fluxes whose divergence is added to it. */
FUNCTION void block_to_lines(const State *s, const Sheet *sheet, int block) {
    const Planes *planes = &s->planes;
    cvec *const *space = sheet->space;
    for (int term = 0; term < 3; term++)
        clear_places(&planes->y, planes->y_place, planes->window_ys, space[term]);
    field_to_k(&planes->y, space[0], sheet->fetch);
    add_slope_in_k(&planes->y, space[2], space[0], sheet->fetch);
    give_block(s, sheet->lines[0], block, space[0]);
    field_to_k(&planes->y, space[1], sheet->fetch);
    give_block(s, sheet->lines[1], block, space[1]);
}
