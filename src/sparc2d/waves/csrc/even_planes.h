/* 3-D: transforms to space and back for a field w that is even in y, at half the usual cost.

   Such a field is real after the transform along x, so one complex line holds w + i dw/dx. And
   dw/dy is odd, so one transform along y gives w + dw/dy, and the values at y and -y separate the
   two. The transform back packs the kick and its two fluxes in the same way. It leaves parts of the
   wrong parity in the spectra, which cancel in the sums over both signs of ky and kx. */

FUNCTION void even_to_lines(const State *s, const Sheet *sheet, const vec *sorted) {
    const Planes *planes = &s->planes;
    for (long strip = 0; strip < planes->strips; strip++) {
        cvec *lines = sheet->lines[0] + strip * s->p.nx * SLICES;
        make_moves(planes, strip, HALF_OF_KX, sorted + 2 * VERTICAL * planes->part_pitch,
                   planes->part_pitch, sheet->lines[0], 1);
        cvec *plus = lines + SLICES, *minus = lines + (s->p.nx - 1) * SLICES;
        for (; plus < minus; plus += SLICES, minus -= SLICES)
            UNROLL for (int n = 0; n < SLICES; n++)
                store(minus + n, (cvec){plus[n].re, -plus[n].im});
        UNROLL for (int n = 0; n < SLICES; n++) store(plus + n, (cvec){0}); /* Nyquist's */
        outer_pass(&planes->x, lines, lines, sheet->fetch, TO_X, FIELD_PLUS_I_SLOPE);
        groups_to_x(&planes->x.plan, lines);
    }
}

FUNCTION void even_from_lines(const State *s, const Sheet *sheet, vec *sorted) {
    const Planes *planes = &s->planes;
    for (long strip = planes->strips - 1; strip >= 0; strip--) {
        cvec *lines = sheet->lines[0] + strip * s->p.nx * SLICES;
        clear_places(&planes->x, planes->line, planes->blocks * BLOCK_LINES, lines);
        groups_to_k(&planes->x.plan, lines);
        outer_pass(&planes->x, lines, lines, sheet->fetch, TO_K, FIELD_PLUS_I_SLOPE);
        for (long kx = 0, nx = s->p.nx; kx < nx / 2; kx++)
            UNROLL for (int n = 0; n < SLICES; n++) {
                const cvec a = lines[kx * SLICES + n], b = lines[(kx ? nx - kx : 0) * SLICES + n];
                store(lines + kx * SLICES + n, (cvec){a.re + b.re, a.im - b.im});
            }
    }
    make_moves(planes, planes->strips, HALF_OF_KX, sheet->lines[0], 1,
               sorted + 2 * VERTICAL * planes->part_pitch, planes->part_pitch);
}

/* As `turn_block`, for the real or the imaginary `part` of the lines. That part's spectrum in y is
   the same at ky and -ky. */
INLINE void turn_even_block(const State *s, const Sheet *sheet, int block, int part, int sign) {
    const long ny = s->p.ny, strip = s->p.nx * SLICES, apart = 2 * SLICES;
    for (long ky = 0; ky < ny / 2; ky += W)
        _Pragma("GCC unroll 1") for (long turn = 0; turn < 2 * SLICES; turn++) {
            const long second = turn & 1, slice = turn >> 1;
            const int *line = s->planes.line + block * BLOCK_LINES + second * GROUP + slice * W;
            vec *here = (vec *)(sheet->lines[0] + ky / GROUP * strip + ky % GROUP / W) + part;
            vec *plus = (vec *)(sheet->space[part] + ky * SLICES + slice) + second;
            vec *minus = plus + (ny - 2 * ky) * apart;
            vec m[W];
            UNROLL for (int i = 0; i < W; i++)
                if (sign == TO_X) m[i] = here[apart * line[i]];
                else m[i] = plus[apart * i] + minus[-apart * i];
            transpose(m);
            UNROLL for (int i = 0; i < W; i++)
                if (sign == TO_X) plus[apart * i] = minus[-apart * i] = m[i];
                else here[apart * line[i]] = m[i];
        }
}

/* Transform one block to space, as w + dw/dy and as dw/dx. */
FUNCTION void even_block_to_space(const State *s, const Sheet *sheet, int row, int block) {
    const Axis *y = &s->planes.y;
    if (!has_row(s, row)) return block_to_space(s, sheet, row, block);
    for (int part = 0; part < 2; part++) {
        cvec *space = sheet->space[part];
        turn_even_block(s, sheet, block, part, TO_X);
        for (int i = 0; i < SLICES; i++) space[s->p.ny / 2 * SLICES + i] = (cvec){0};
        if (part) outer_pass(y, space, space, sheet->fetch, TO_X, FIELD);
        else outer_pass(y, space, space, sheet->fetch, TO_X, FIELD_PLUS_SLOPE);
        groups_to_x(&y->plan, space);
    }
}

FUNCTION void even_block_to_lines(const State *s, const Sheet *sheet, int block) {
    const Planes *planes = &s->planes;
    for (int part = 0; part < 2; part++) {
        cvec *space = sheet->space[part];
        clear_places(&planes->y, planes->y_place, planes->window_ys, space);
        groups_to_k(&planes->y.plan, space);
        if (part) outer_pass(&planes->y, space, space, sheet->fetch, TO_K, FIELD);
        else outer_pass(&planes->y, space, space, sheet->fetch, TO_K, FIELD_PLUS_SLOPE);
        for (int i = 0; i < SLICES; i++) space[s->p.ny * SLICES + i] = space[i];
        turn_even_block(s, sheet, block, part, TO_K);
    }
}

INLINE int is_even(const State *s, int field) { return s->p.even_in_y && field == VERTICAL; }

INLINE void any_to_lines(const State *s, const Sheet *sheet, const vec *sorted, int field) {
    if (is_even(s, field)) even_to_lines(s, sheet, sorted);
    else to_lines(s, sheet, sorted, field);
}

/* As `block_to_space` within the window, whether or not the field is even in y. */
FUNCTION void any_block_to_space(const State *s, const Sheet *sheet, int field, int row,
                                 int block) {
    if (!is_even(s, field)) return block_to_space(s, sheet, row, block);
    even_block_to_space(s, sheet, row, block);
    const Planes *planes = &s->planes;
    const real half = 0.5;
    vec *const w = (vec *)sheet->space[0], *const slope = (vec *)sheet->space[2];
    for (long y = 0; y < planes->kicked_ys; y++)
        for (long n = 0; n < BLOCK_VECTORS; n++) {
            const long at = planes->y_place[y] * BLOCK_VECTORS + n;
            const long image = planes->y_image[y] * BLOCK_VECTORS + n;
            const vec even = half * (w[at] + w[image]), odd = half * (w[at] - w[image]);
            w[at] = w[image] = even, slope[image] = -odd, slope[at] = odd;
        }
}
