/* 3-D: a row's velocity on its way to space and back, one real field at a time.

   Lanes never mix in these transforms. A field starts as `sorted` wavevectors. They are put in
   strips of GROUP ky, and transformed along x. Then a block of 2 GROUP lines in x is transposed
   and transformed along y, one half of it as the real part and one as the imaginary. Only the
   blocks that cross the window take that second step.

   The fields are the velocity along x, z and y. If the waves are even in y, then the velocity
   along y is odd, and it is added to that along x: the kick keeps the two parities apart. */

/* The radix-8 pass next to k. With `slope`, it takes i k times its input on the way to x, and
   adds i k times its result on the way to k. */
INLINE void outer_pass(const Axis *axis, const cvec *from, cvec *to, int sign, int slope) {
    const long stride = axis->plan.groups / 8 * SLICES;
    const Outer *outer = axis->outer;
    for (long j = 0; j < stride; j++, from++, to++) {
        const Outer *o = outer + j / SLICES;
        cvec v[8];
        UNROLL for (int r = 0; r < 8; r++) {
            v[r] = from[r * stride];
            if (sign == TO_X && slope) v[r] = (cvec){-o->k[r] * v[r].im, o->k[r] * v[r].re};
            if (sign == TO_K && r) v[r] = rotate(v[r], o->turn[r], sign);
        }
        butterfly(v, 8, sign);
        UNROLL for (int r = 0; r < 8; r++) {
            if (sign == TO_X && r) v[r] = rotate(v[r], o->turn[r], sign);
            if (sign == TO_K && slope) v[r] = add_i(to[r * stride], scale(o->k[r], v[r]), 1);
            to[r * stride] = v[r];
        }
    }
}

FUNCTION void field_to_space(const Axis *axis, const cvec *spectrum, cvec *field) {
    outer_pass(axis, spectrum, field, TO_X, 0);
    groups_to_x(&axis->plan, field);
}

FUNCTION void slope_to_space(const Axis *axis, const cvec *spectrum, cvec *slope) {
    outer_pass(axis, spectrum, slope, TO_X, 1);
    groups_to_x(&axis->plan, slope);
}

FUNCTION void field_to_k(const Axis *axis, cvec *field) {
    groups_to_k(&axis->plan, field);
    outer_pass(axis, field, field, TO_K, 0);
}

FUNCTION void add_slope_in_k(const Axis *axis, cvec *flux, cvec *spectrum) {
    groups_to_k(&axis->plan, flux);
    outer_pass(axis, flux, spectrum, TO_K, 1);
}

/* Where the real part of t lies among a row's, for a vector of columns. */
INLINE long across_slot(long i) { return i / SLICES * MID_ROW + i % SLICES; }

/* The spectra of the fields on a row, zipped. The columns hold u / i and t / i. */
FUNCTION void take_spectra(const State *s, const loose *mid, int row, cvec *sorted) {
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
        sorted[sites + i] = zip((cvec){re[SLICES], im[SLICES]});
        if (even) { /* the second half is at -kx */
            sorted[i] = zip(add(x, y));
            sorted[half + i] = zip((cvec){x.re - y.re, y.im - x.im});
            sorted[sites + half + i] = zip((cvec){re[SLICES], -im[SLICES]});
        } else {
            sorted[i] = zip(x), sorted[2 * sites + i] = zip(y);
        }
        UNROLL for (int part = 0; part < 2; part++) {
            __builtin_prefetch(re + MID_ROW + part * SLICES, 0, 2);
            __builtin_prefetch(im + MID_ROW + part * SLICES, 0, 2);
        }
    }
    for (long at = 0; at < planes->fields * sites; at += half)
        memset(sorted + at + kept, 0, (half - kept) * sizeof(cvec));
}

/* The reverse, for a kick. Nothing else moves t, so it takes its kick here and now. */
FUNCTION void give_spectra(const State *s, int row, const cvec *sorted) {
    const Planes *planes = &s->planes;
    const long half = s->p.groups * SLICES, kept = s->kept[row], sites = planes->sites;
    vec *mid = (vec *)s->p.mid + (s->p.row0 + row) * MID_ROW;
    vec *across_mid = (vec *)s->p.mid + planes->across_in_mid + planes->across_row[row];
    vec *across = planes->across + planes->across_row[row];
    const Column *columns = s->columns;
    const cvec *direction = planes->direction;
    const int even = s->p.even_in_y;
    /* The kick's sign, the transforms' norm, and the twos of splitting sums in their parts. */
    const real norm = (even ? -0.25 : -0.5) / s->p.nx / s->p.ny, lag = LAG;
    for (long i = 0; i < kept; i++) {
        cvec x = unzip(sorted[i]), y, w = unzip(sorted[sites + i]);
        if (even) {
            const cvec back = unzip(sorted[half + i]), w_back = unzip(sorted[sites + half + i]);
            y = (cvec){x.re - back.re, x.im + back.im}, x = (cvec){x.re + back.re, x.im - back.im};
            w = (cvec){w.re + w_back.re, w.im - w_back.im};
        } else {
            y = unzip(sorted[2 * sites + i]);
        }
        const vec cos = norm * direction[i].re, sin = norm * direction[i].im;
        vec *re = mid + columns[i].mid, *im = mid + columns[half + i].mid;
        re[0] = cos * x.im + sin * y.im, im[0] = -cos * x.re - sin * y.re;
        re[SLICES] = norm * w.re, im[SLICES] = norm * w.im;
        const vec kick[2] = {cos * y.im - sin * x.im, sin * x.re - cos * y.re};
        UNROLL for (int part = 0; part < 2; part++) {
            const long at = across_slot(i) + part * SLICES;
            across[at] += kick[part];
            across_mid[at] = across[at] + lag * kick[part];
        }
    }
}

/* From one field's spectrum to its lines in x, and those of its slope in x. */
FUNCTION void to_lines(const State *s, const cvec *sorted, cvec *unsorted, const Sheet *sheet) {
    const Planes *planes = &s->planes;
    const long strip = s->p.nx * SLICES, sites = planes->sites * W, end = planes->strips * strip;
    const int *place = planes->place;
    for (long i = 0; i < sites; i += 4)
        UNROLL for (long n = i; n < i + 4; n++) ((pair *)unsorted)[place[n]] = ((pair *)sorted)[n];
    for (long at = 0; at < end; at += strip) {
        cvec *q = sheet->lines[0] + at;
        for (long i = 0; i < strip; i++) q[i] = unzip(unsorted[at + i]);
        slope_to_space(&planes->x, q, sheet->lines[1] + at);
        field_to_space(&planes->x, q, q);
    }
}

/* The reverse, for the first lines plus the slope in x of the second. */
FUNCTION void from_lines(const State *s, const Sheet *sheet, cvec *sorted) {
    const Planes *planes = &s->planes;
    const long strip = s->p.nx * SLICES, sites = planes->sites * W, end = planes->strips * strip;
    const int *place = planes->place;
    for (long at = 0; at < end; at += strip) {
        cvec *q = sheet->lines[0] + at, *flux = sheet->lines[1] + at;
        for (int i = planes->blocks * BLOCK_LINES; i < s->p.nx; i++)
            UNROLL for (int n = planes->line[i] * SLICES, slice = 0; slice < SLICES; slice++)
                q[n + slice] = flux[n + slice] = (cvec){0};
        field_to_k(&planes->x, q);
        add_slope_in_k(&planes->x, flux, q);
        for (long i = 0; i < strip; i++) q[i] = zip(q[i]);
    }
    const pair *unsorted = (pair *)sheet->lines[0];
    for (long i = 0; i < sites; i += 4)
        UNROLL for (long n = i; n < i + 4; n++) ((pair *)sorted)[n] = unsorted[place[n]];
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
                    const real by_a = part && second ? -1 : 1, by_b = part || second ? 1 : -1;
                    UNROLL for (int i = 0; i < W; i++)
                        m[i] = by_a * of_a[2 * SLICES * a[i]] + by_b * of_b[2 * SLICES * b[i]];
                    transpose(m);
                    vec *to = (vec *)(second ? minus : plus) + part;
                    const long step = second ? -2 * SLICES : 2 * SLICES;
                    UNROLL for (int i = 0; i < W; i++) to[i * step] = m[i];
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
    field_to_space(y, space[1], space[1]);
    take_block(s, sheet->lines[0], block, space[0]);
    slope_to_space(y, space[0], space[2]);
    field_to_space(y, space[0], space[0]);
}

/* The reverse, for a field and the fluxes along x and y whose divergence it gains. */
FUNCTION void block_to_lines(const State *s, const Sheet *sheet, int block) {
    const Planes *planes = &s->planes;
    cvec *const *space = sheet->space;
    for (int i = planes->window_ys; i < s->p.ny; i++)
        UNROLL for (int n = planes->y_place[i] * SLICES, slice = 0; slice < SLICES; slice++)
            space[0][n + slice] = space[1][n + slice] = space[2][n + slice] = (cvec){0};
    field_to_k(&planes->y, space[0]);
    add_slope_in_k(&planes->y, space[2], space[0]);
    give_block(s, sheet->lines[0], block, space[0]);
    field_to_k(&planes->y, space[1]);
    give_block(s, sheet->lines[1], block, space[1]);
}
