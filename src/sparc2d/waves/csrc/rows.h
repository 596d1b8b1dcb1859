/* The flow's kick, and the products that make the kernel. Both mix wavenumbers but reach only
   two rows up and down, so rows go to x one at a time, with u and w in one complex transform. */

/* Fourth-order central differences in z. */
#define ONE_UP (2.0 / 3)
#define TWO_UP (-1.0 / 12)
#define NUDGE (5.0 / 12) /* as in twin.py */

INLINE cvec times_ik(vec k, cvec q) { return (cvec){-k * q.im, k * q.re}; }

/* The spectrum of w - i u on a row, which is w + u at +k and conj(w - u) at -k, and that of its
   slope in x. Rows count from p.row0. */
FUNCTION void gather(const State *s, const loose *mid, int row, cvec *q, cvec *slope) {
    const int half = s->p.groups * SLICES, kept = s->kept[row];
    const Column *columns = s->columns;
    const vec *k = s->signed_k;
    cvec next = {0};
    mid += (s->p.row0 + row) * MID_ROW;
    for (int i = half - 1; i >= 0; i--) {
        cvec plus = {0}, minus = {0};
        if (i < kept) {
            const loose *re = mid + columns[i].mid, *im = mid + columns[half + i].mid;
            plus = (cvec){re[SLICES] + re[0], im[SLICES] + im[0]};
            minus = (cvec){re[SLICES] - re[0], im[0] - im[SLICES]};
            UNROLL for (int part = 0; part < 2; part++) {
                __builtin_prefetch(re + 2 * MID_ROW + part * SLICES, 0, 2);
                __builtin_prefetch(im + 2 * MID_ROW + part * SLICES, 0, 2);
            }
        }
        const cvec mirrored = {MIRROR(minus.re, next.re), MIRROR(minus.im, next.im)};
        const int back = 2 * half - 1 - i;
        q[i] = plus, slope[i] = times_ik(k[i], plus);
        q[back] = mirrored, slope[back] = times_ik(k[back], mirrored);
        next = minus;
    }
}

/* The reverse of gather, times two, for a + d(flux)/dx. */
FUNCTION void scatter(const State *s, int row, const cvec *a, const cvec *flux) {
    const int half = s->p.groups * SLICES, kept = s->kept[row];
    const Column *columns = s->columns;
    const vec *k = s->signed_k;
    vec *mid = (vec *)s->p.mid + (s->p.row0 + row) * MID_ROW;
    cvec previous = add(a[0], times_ik(k[0], flux[0]));
    for (int i = 0; i < kept; i++) {
        const int back = 2 * half - 1 - i;
        const cvec plus = add(a[i], times_ik(k[i], flux[i]));
        const cvec here = add(a[back], times_ik(k[back], flux[back]));
        const cvec minus = {MIRROR(here.re, previous.re), MIRROR(here.im, previous.im)};
        vec *re = mid + columns[i].mid, *im = mid + columns[half + i].mid;
        re[0] = plus.re - minus.re, re[SLICES] = plus.re + minus.re;
        im[0] = plus.im + minus.im, im[SLICES] = plus.im - minus.im;
        previous = here;
    }
}

/* q[0] .. q[2] are three rows. Finishes the middle one's slope, and finds how far its own
   kick nudges it: NUDGE times a local form of A q, as in twin.py. */
FUNCTION void find_nudge(const Plan *plan, const Carry *v, cvec *const q[3], cvec *slope, cvec *nudge) {
    const real along_z = NUDGE * plan->n, along_x = 4 * NUDGE * plan->n; /* undoing v's scale */
    const long row = plan->vectors;
    const cvec *between = plan->between, *below = q[0], *above = q[2];
    for (long at = 0; at < row; at += BLOCK) {
        cvec dq[BLOCK];
        lanes_to_x(plan, between + at, slope + at, dq);
        UNROLL for (int n = 0; n < BLOCK; n++) {
            const long i = at + n;
            const vec vx = along_x * v[i].x, vz = along_z * v[i].z;
            const vec up = vz + along_z * v[i + row].z, down = vz + along_z * v[i - row].z;
            nudge[i] = (cvec){up * above[i].re - down * below[i].re + vx * dq[n].re,
                              up * above[i].im - down * below[i].im + vx * dq[n].im};
            slope[i] = dq[n];
            __builtin_prefetch(&v[i + 2 * row].x, 0, 2);
            __builtin_prefetch(&v[i + 2 * row].z, 0, 2);
        }
    }
}

/* The first buffer becomes the last. */
INLINE void cycle(cvec **buffers, int count) {
    cvec *first = buffers[0];
    for (int i = 1; i < count; i++) buffers[i - 1] = buffers[i];
    buffers[count - 1] = first;
}

INLINE int has_row(const State *s, int row) { return row >= 0 && row < s->rows; }
INLINE const Carry *carry_on(const State *s, int row) {
    return s->carry + (size_t)(row + REACH) * s->plan.vectors;
}

/* Move the rows up by one, so that `row` is their top. Its spectra come from `mid`, unless they
   were `gathered` earlier. Beyond the ends the field is zero. */
FUNCTION void take_row(const State *s, Rows *rows, const loose *mid, int row, int lowest_nudge,
                       cvec *const *gathered) {
    const size_t bytes = s->plan.vectors * sizeof(cvec);
    cycle(rows->q, 5), cycle(rows->slope, 3), cycle(rows->nudge, 3);
    if (has_row(s, row)) {
        if (gathered) memcpy(rows->q[4], gathered[0], bytes), memcpy(rows->slope[2], gathered[1], bytes);
        else gather(s, mid, row, rows->q[4], rows->slope[2]);
        row_to_x(&s->plan, rows->q[4]);
    } else {
        memset(rows->q[4], 0, bytes);
    }
    if (has_row(s, row - 1) && row - 1 >= lowest_nudge) {
        groups_to_x(&s->plan, rows->slope[1]);
        find_nudge(&s->plan, carry_on(s, row - 1), rows->q + 2, rows->slope[1], rows->nudge[2]);
    } else {
        memset(rows->nudge[2], 0, bytes);
    }
}

/* For the middle row, the flux in x replaces q[0] and the rest of the kick replaces slope[0],
   both with their transform to k begun. */
FUNCTION void advect(const Plan *plan, const Carry *v, const Rows *rows) {
    const real one = ONE_UP, two = TWO_UP, nudged = 0.5 / ONE_UP, twice = 2;
    const long row = plan->vectors;
    const cvec *between = plan->between;
    const cvec *q1 = rows->q[1], *q2 = rows->q[2], *q3 = rows->q[3], *q4 = rows->q[4];
    const cvec *n1 = rows->nudge[0], *n2 = rows->nudge[1], *n3 = rows->nudge[2];
    cvec *q0 = rows->q[0], *slope = rows->slope[0];
    for (long at = 0; at < row; at += BLOCK) {
        cvec a[BLOCK], flux[BLOCK];
        UNROLL for (int n = 0; n < BLOCK; n++) {
            const long i = at + n;
            const vec vx = v[i].x, vz = v[i].z;
            const vec up1 = one * (vz + v[i + row].z), down1 = one * (vz + v[i - row].z);
            const vec up2 = two * (vz + v[i + 2 * row].z), down2 = two * (vz + v[i - 2 * row].z);
#define ADVECT(part)                                                                       \
    (up1 * (q3[i].part + nudged * n3[i].part) - down1 * (q1[i].part + nudged * n1[i].part) \
     + up2 * q4[i].part - down2 * q0[i].part + vx * slope[i].part)
            a[n] = (cvec){ADVECT(re), ADVECT(im)};
            flux[n] = (cvec){vx * (q2[i].re + twice * n2[i].re), vx * (q2[i].im + twice * n2[i].im)};
        }
        lanes_to_k(plan, between + at, a, slope + at);
        lanes_to_k(plan, between + at, flux, q0 + at);
    }
}

static int first_row_of(const State *s, int member) { return s->rows * member / s->team.size; }

/* Replace the velocity in `mid` by the kick that it earns. */
FUNCTION void kick_rows(State *s, int member) {
    const Workspace *work = s->work + member;
    const int begin = first_row_of(s, member), end = first_row_of(s, member + 1);
    const vec *mid = s->p.mid;
    Rows rows = work->rows;

    /* Read the neighbours' rows before they overwrite them. */
    for (int i = 0; i < REACH && has_row(s, end + i); i++)
        gather(s, mid, end + i, work->halo[i][0], work->halo[i][1]);
    for (int row = begin - REACH; row < begin + REACH; row++) take_row(s, &rows, mid, row, begin - 1, NULL);
    barrier(&s->team);
    for (int row = begin; row < end; row++) {
        const int top = row + REACH;
        take_row(s, &rows, mid, top, begin - 1, top < end ? NULL : work->halo[top - end]);
        advect(&s->plan, carry_on(s, row), &rows);
        groups_to_k(&s->plan, rows.slope[0]);
        groups_to_k(&s->plan, rows.q[0]);
        scatter(s, row, rows.slope[0], rows.q[0]);
    }
}

INLINE vec dot(cvec a, cvec b) { return a.re * b.re + a.im * b.im; }

/* The derivative of a . kick(f) by the flow on the middle row. */
FUNCTION void add_products(long count, Products *sum, const Rows *adjoint, const Rows *forward) {
    const Rows a = *adjoint, f = *forward;
    const real nudged = 0.5 / ONE_UP;
    for (long i = 0; i < count; i++) {
        const cvec a0 = a.q[2][i], f0 = f.q[2][i], na = a.nudge[1][i], nf = f.nudge[1][i];
        UNROLL for (int part = 0; part < 3; part++) __builtin_prefetch((vec *)(sum + count + i) + part, 1, 2);
        sum[i].along_x += dot(add(a0, scale(2, na)), f.slope[0][i]) - dot(sub(f0, scale(2, nf)), a.slope[0][i]);
        sum[i].one_up += dot(add(a0, scale(nudged, na)), f.q[3][i])
                         - dot(sub(f0, scale(nudged, nf)), a.q[3][i])
                         - nudged * (dot(a0, f.nudge[2][i]) + dot(f0, a.nudge[2][i]));
        sum[i].two_up += dot(a0, f.q[4][i]) - dot(f0, a.q[4][i]);
    }
}

/* Add this instant's products of the adjoint field, in `mid`, with the forward field. */
FUNCTION void correlate_rows(void *state, int member) {
    const State *s = state;
    const int begin = first_row_of(s, member), end = first_row_of(s, member + 1);
    Rows adjoint = s->work[member].rows, forward = s->work[member].forward_rows;
    for (int row = begin - 1 - REACH; row < end; row++) {
        take_row(s, &adjoint, s->p.mid, row + REACH, begin, NULL);
        take_row(s, &forward, s->forward_mid, row + REACH, begin, NULL);
        if (row >= begin)
            add_products(s->plan.vectors, s->products + (size_t)row * s->plan.vectors, &adjoint, &forward);
    }
}
