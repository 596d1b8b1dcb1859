/* The flow's part of a step. It mixes wavenumbers but reaches only two rows up and down, so
   a tile of W rows goes to x and back, with u and w in one complex transform. */

/* Fourth-order central differences in z. */
#define ONE_UP (2.0 / 3)
#define TWO_UP (-1.0 / 12)

/* Which lanes of a tile lie among the rows that `mid` holds for a group. */
INLINE void lane_range(const State *s, int tile, int group, int *low, int *high) {
    int bottom = s->p.row0 + tile * W;
    *low = s->p.first_row[group] - bottom;
    *high = s->p.row1 - bottom;
}

/* The spectrum of w - i u on one tile: w + u at +k and conj(w - u) at -k. */
FUNCTION void gather(const State *s, const vec *mid, int tile, cvec *q) {
    const int groups = s->p.groups, nx = s->p.nx;
    const vec zero = {0};
    for (int group = 0; group < groups; group++) {
        int low, high;
        lane_range(s, tile, group, &low, &high);
        for (int slice = 0; slice < SLICES; slice++) {
            const int *plus = s->position + group * GROUP + slice * W;
            const int *minus = s->position + nx - group * GROUP - slice * W;
            if (low >= W) {
                for (int i = 0; i < W; i++) q[plus[i]] = q[minus[-i]] = (cvec){zero, zero};
                continue;
            }
            UNROLL for (int part = 0; part < 4; part++) {
                const int imaginary = part % 2, negative = part / 2;
                const vec *m = mid + mid_index(s, imaginary * groups + group, s->p.row0 + tile * W, slice);
                vec v[W];
                UNROLL for (int i = 0; i < W; i++, m += 2 * SLICES) {
                    /* Rows below a group's first are never written, so they hold zero. */
                    if (__builtin_expect(i >= high, 0)) v[i] = zero;
                    else if (!negative) v[i] = m[SLICES] + m[0];
                    else v[i] = imaginary ? m[0] - m[SLICES] : m[SLICES] - m[0];
                }
                transpose(v);
                UNROLL for (int i = 0; i < W; i++) {
                    cvec *to = q + (negative ? minus[-i] : plus[i]);
                    *(imaginary ? &to->im : &to->re) = v[i];
                }
            }
        }
    }
    q[s->position[nx / 2]] = (cvec){zero, zero};
}

/* The reverse of gather, times two. */
FUNCTION void scatter(const State *s, vec *mid, int tile, const cvec *q) {
    const int groups = s->p.groups, nx = s->p.nx;
    for (int group = 0; group < groups; group++) {
        int low, high;
        lane_range(s, tile, group, &low, &high);
        if (low >= W) continue;
        for (int slice = 0; slice < SLICES; slice++) {
            const int *plus = s->position + group * GROUP + slice * W;
            const int *minus = s->position + nx - group * GROUP - slice * W;
            UNROLL for (int part = 0; part < 4; part++) {
                const int imaginary = part / 2, is_w = part % 2;
                vec *m = mid + mid_index(s, imaginary * groups + group, s->p.row0 + tile * W, slice);
                vec v[W];
                UNROLL for (int i = 0; i < W; i++) {
                    const cvec *a = q + plus[i], *b = q + minus[-i];
                    if (imaginary) v[i] = is_w ? a->im - b->im : a->im + b->im;
                    else v[i] = is_w ? a->re + b->re : a->re - b->re;
                }
                transpose(v);
                if (low <= 0 && high >= W) {
                    UNROLL for (int i = 0; i < W; i++) m[(2 * i + is_w) * SLICES] = v[i];
                } else {
                    UNROLL for (int i = 0; i < W; i++)
                        if (i >= low && i < high) m[(2 * i + is_w) * SLICES] = v[i];
                }
            }
        }
    }
}

/* Begin a tile's transform to x; block_to_x finishes it. Beyond the ends the field is zero. */
static void start_tile(const State *s, const vec *mid, int tile, cvec *q, cvec *dq_dx) {
    if (tile < 0 || tile >= s->tiles) {
        memset(q, 0, BLOCKS * s->plan.pitch * sizeof(cvec));
        return;
    }
    gather(s, mid, tile, q);
    outer_to_x(&s->plan, s->signed_k, q, dq_dx);
}

static void finish_tile(const State *s, int tile, cvec *q) {
    if (tile < 0 || tile >= s->tiles) return;
    for (int b = 0; b < BLOCKS; b++) block_to_x(&s->plan, q + b * s->plan.pitch);
}

/* v.grad q + d(vz q)/dz replaces dq_dx, and the flux vx q replaces `below`. */
FUNCTION void advect(const Carry *v, int nx, int count, cvec *below, const cvec *q,
                     const cvec *above, cvec *dq_dx) {
    const real one = ONE_UP, two = TWO_UP;
    for (int i = 0; i < count; i++) {
        const vec vx = v[i].x, vz = v[i].z, vz_below = v[i - nx].z, vz_above = v[i + nx].z;
        const vec up1 = vz + ABOVE(vz, vz_above, 1), down1 = vz + BELOW(vz_below, vz, 1);
        const vec up2 = vz + ABOVE(vz, vz_above, 2), down2 = vz + BELOW(vz_below, vz, 2);
        const cvec a = below[i], b = q[i], c = above[i], slope = dq_dx[i];
#define ADVECT(part)                                                                  \
    (vx * slope.part + one * (up1 * ABOVE(b.part, c.part, 1) - down1 * BELOW(a.part, b.part, 1)) \
     + two * (up2 * ABOVE(b.part, c.part, 2) - down2 * BELOW(a.part, b.part, 2)))
        dq_dx[i] = (cvec){ADVECT(re), ADVECT(im)};
        below[i] = (cvec){vx * b.re, vx * b.im};
        __builtin_prefetch(v + i + 2 * nx, 0, 2);
        __builtin_prefetch(&v[i + 2 * nx].z, 0, 2);
    }
}

/* Replace the velocity in `mid` by the kick -dt A mid. */
static void kick_tiles(const State *s, Team *team, int member) {
    const Plan *plan = &s->plan;
    const int begin = s->tiles * member / team->size, end = s->tiles * (member + 1) / team->size;
    cvec *const *buffer = s->work[member].tile;
    cvec *below = buffer[0], *q = buffer[1], *above = buffer[2], *halo = buffer[3];
    cvec *slope = buffer[4], *next_slope = buffer[5];
    vec *mid = s->p.mid;

    /* Read the neighbours' edge tiles before they overwrite them. */
    if (begin < end) {
        start_tile(s, mid, begin - 1, below, slope), finish_tile(s, begin - 1, below);
        start_tile(s, mid, end, halo, slope), finish_tile(s, end, halo);
        start_tile(s, mid, begin, q, slope), finish_tile(s, begin, q);
    }
    barrier(team);
    for (int tile = begin; tile < end; tile++) {
        const int last = tile + 1 == end;
        if (last) above = halo;
        else start_tile(s, mid, tile + 1, above, next_slope);
        for (int b = 0; b < BLOCKS; b++) {
            const int at = b * plan->pitch;
            if (!last) block_to_x(plan, above + at);
            block_to_x(plan, slope + at);
            advect(s->carry + (size_t)(tile + 1) * plan->n + b * plan->block, plan->n, plan->block,
                   below + at, q + at, above + at, slope + at);
            block_to_k(plan, slope + at);
            block_to_k(plan, below + at);
        }
        outer_to_k(plan, s->signed_k, slope, below);
        scatter(s, mid, tile, slope);
        cvec *spare = below;
        below = q, q = above, above = spare;
        spare = slope, slope = next_slope, next_slope = spare;
    }
}

typedef struct { cvec *value, *slope, *above, *above_slope; } Pair;

INLINE vec dot(cvec a, cvec b) { return a.re * b.re + a.im * b.im; }
#define ROWS_UP(pair, i, m) \
    (cvec){ABOVE(pair.value[i].re, pair.above[i].re, m), ABOVE(pair.value[i].im, pair.above[i].im, m)}

FUNCTION void add_products(Products *sum, int from, int to, Pair adjoint, Pair forward) {
    for (int i = from; i < to; i++, sum++) {
        const cvec a = adjoint.value[i], f = forward.value[i];
        sum->along_x += dot(a, forward.slope[i]) - dot(f, adjoint.slope[i]);
        sum->one_up += dot(a, ROWS_UP(forward, i, 1)) - dot(f, ROWS_UP(adjoint, i, 1));
        sum->two_up += dot(a, ROWS_UP(forward, i, 2)) - dot(f, ROWS_UP(adjoint, i, 2));
    }
}

/* Add this instant's products of the adjoint field, in `mid`, with the forward field. */
static void correlate_tiles(void *state, Team *team, int member) {
    const State *s = state;
    const Plan *plan = &s->plan;
    const int begin = s->tiles * member / team->size, end = s->tiles * (member + 1) / team->size;
    cvec *const *buffer = s->work[member].tile;
    const vec *mids[2] = {s->p.mid, s->forward_mid};
    Pair pair[2] = {{buffer[0], buffer[1], buffer[2], buffer[3]},
                    {buffer[4], buffer[5], buffer[6], buffer[7]}};
    for (int tile = begin - 1; tile < end && begin < end; tile++) {
        for (int i = 0; i < 2; i++) {
            pair[i] = (Pair){pair[i].above, pair[i].above_slope, pair[i].value, pair[i].slope};
            start_tile(s, mids[i], tile + 1, pair[i].above, pair[i].above_slope);
        }
        for (int b = 0; b < BLOCKS; b++) {
            const int at = b * plan->pitch;
            for (int i = 0; i < 2; i++) {
                if (tile + 1 < s->tiles) block_to_x(plan, pair[i].above + at);
                if (tile >= begin) block_to_x(plan, pair[i].slope + at);
            }
            if (tile >= begin)
                add_products(s->products + (size_t)tile * plan->n + b * plan->block, at,
                             at + plan->block, pair[0], pair[1]);
        }
    }
}
