/* The flow-free step. Wavenumbers do not mix, so a column of W of them takes all five
   Runge-Kutta stages while it is in cache, each lane with its own tridiagonal solves. */

/* Lele's sixth-order scheme, M df = B f, with M = tridiag(1/3, 1, 1/3) factored into two
   one-sided recursions of constant ratio. */
#define RATIO 0.38196601125010515
#define NEAR (7.0 / 9 * (1 + RATIO * RATIO))
#define FAR (1.0 / 36 * (1 + RATIO * RATIO))

typedef struct {
    int first;      /* deepest row; arrays below are indexed by the row itself */
    vec k;
    Fields *fields;
    Memory *memory; /* indexed by layer_slot */
    const char *ahead; /* the next column, to fetch while this one computes */
} Column;

INLINE int layer_slot(int j, int nz, int layer_rows) {
    return j < layer_rows ? j : j - (nz - 2 * layer_rows);
}

/* to = y + dt L from, for one stage's dt. `to` may be `from` or y. */
FUNCTION void stage(const State *s, Column *column, int number, const Fields *from,
                    const Memory *from_memory, Fields *to, Memory *to_memory, Sweep *sweep) {
    const int nz = s->p.nz, layer = s->p.layer_rows, first = column->first;
    const real dt = s->p.stage_dt[number], ratio = RATIO;
    const real near = NEAR * s->p.stage_dt[number] / s->p.dtau;
    const real far = FAR * s->p.stage_dt[number] / s->p.dtau;
    const Row *row = s->row + number * nz;
    const real *sigma = s->sigma;
    const Fields *y = column->fields;
    const Memory *y_memory = column->memory;
    const vec k = column->k, zero = {0};
    const char *ahead = column->ahead;

    /* Upwards. The gradient is inv(M) B and the divergence B inv(M), its exact transpose.
       p0 .. p4 are p in rows j - 4 .. j. */
    vec p0 = zero, p1 = zero, p2 = zero, p3 = zero, gradient = zero, smooth = zero;
    _Pragma("GCC unroll 2") for (int j = first; j < nz + 2; j++) {
        vec p4 = zero;
        if (__builtin_expect(j < nz, 1)) {
            vec w = from[j].w;
            p4 = from[j].p;
            if (__builtin_expect(j < layer || j >= nz - layer, 0)) {
                const Memory *m = from_memory + layer_slot(j, nz, layer);
                p4 -= sigma[j] * m->p;
                w -= sigma[j] * m->w;
            }
            sweep[j].w = smooth = w - ratio * smooth;
        }
        if (__builtin_expect(j >= first + 2, 1))
            sweep[j - 2].p = gradient = near * (p3 - p1) + far * (p4 - p0) - ratio * gradient;
        p0 = p1, p1 = p2, p2 = p3, p3 = p4;
    }

    /* Downwards. w0 .. w4 are inv(M) w in rows j + 2 .. j - 2. */
    vec w0 = zero, w1 = zero, w2 = sweep[nz - 1].w, w3 = sweep[nz - 2].w - ratio * w2;
    gradient = zero;
    for (int j = nz - 1; j >= first; j--) {
        vec w4 = zero;
        if (__builtin_expect(j >= first + 2, 1)) w4 = sweep[j - 2].w - ratio * w3;
        gradient = sweep[j].p - ratio * gradient;
        const Fields f = from[j];
        const Row r = row[j];
        const vec ck = r.c * k;
        Fields next = {
            y[j].u - ck * f.p,
            y[j].w - gradient + r.gamma * f.p - r.buoyancy * f.h,
            y[j].p - near * (w1 - w3) - far * (w0 - w4) - r.gamma * f.w + ck * f.u,
            y[j].h + r.buoyancy * f.w,
        };
        if (__builtin_expect(j < layer || j >= nz - layer, 0)) {
            const int slot = layer_slot(j, nz, layer);
            const Memory m = from_memory[slot], m0 = y_memory[slot];
            const real decay = r.sigma + r.damping;
            to_memory[slot] = (Memory){
                m0.p + dt * f.p - decay * m.p - r.buoyancy * m.p_lag,
                m0.p_lag + r.buoyancy * m.p - r.damping * m.p_lag,
                m0.w + dt * f.w - decay * m.w - r.buoyancy * m.w_lag,
                m0.w_lag + r.buoyancy * m.w - r.damping * m.w_lag,
            };
            next.u -= r.damping * f.u, next.w -= r.damping * f.w;
            next.p -= r.damping * f.p, next.h -= r.damping * f.h;
        }
        to[j] = next;
        w0 = w1, w1 = w2, w2 = w3, w3 = w4;
        __builtin_prefetch(ahead, 0, 2);
        ahead += sizeof(vec);
    }
    column->ahead = ahead;
}

/* Finish step n's kick, record, step, and leave in `mid` what the flow carries next. */
FUNCTION void step_column(const State *s, const Workspace *work, int unit, int slice, int n) {
    const Problem *p = &s->p;
    const int group = unit % p->groups, first = p->first_row[group];
    const int low = first > p->row0 ? first : p->row0, high = p->row1;
    Fields *y = s->fields + s->offset[unit] * SLICES + slice * (p->nz - first) - first;
    Column column = {first, s->k[group * SLICES + slice], y,
                     s->memory + (unit * SLICES + slice) * 2 * p->layer_rows,
                     (const char *)(y + p->nz)};
    vec *const mid = (vec *)p->mid + mid_index(s, unit, low, slice), *m;
    const size_t per_step = 2 * p->groups * SLICES, here = n * per_step + unit * SLICES + slice;
    const vec force = ((const vec *)p->force)[here];
    const vec next_force = ((const vec *)p->force)[here + per_step];
    const real half = 0.5;

    vec record = {0}; /* the mean of w before and after the kick */
    for (int i = 0; i < POINT_ROWS; i++)
        record += (real)p->record_weights[i] * y[p->record_row + i].w;
    m = mid;
    if (p->carry_x)
        for (int j = low; j < high; j++, m += 2 * SLICES) y[j].u += m[0], y[j].w += m[SLICES];
    for (int i = 0; i < POINT_ROWS; i++) y[p->force_row + i].w += (real)p->force_weights[i] * force;
    for (int i = 0; i < POINT_ROWS; i++)
        record += (real)p->record_weights[i] * y[p->record_row + i].w;
    ((vec *)p->record)[here] = half * record;

    for (int i = 0; i < STAGES; i++) {
        int last = i == STAGES - 1;
        stage(s, &column, i, i ? work->stage : y, i ? work->stage_memory : column.memory,
              last ? y : work->stage, last ? column.memory : work->stage_memory, work->sweep);
    }

    /* Half of the last kick stands in for half of the next: see twin.py. */
    const real lag = p->carry_x ? half : 0;
    m = mid;
    for (int j = low; j < high; j++, m += 2 * SLICES)
        m[0] = y[j].u + lag * m[0], m[SLICES] = y[j].w + lag * m[SLICES];
    for (int i = 0; i < POINT_ROWS; i++) {
        int j = p->force_row + i;
        if (j >= low && j < high)
            mid[(2 * (j - low) + 1) * SLICES] += half * (real)p->force_weights[i] * next_force;
    }
}

static void step_columns(const State *s, int member, int members, int n) {
    const int units = 2 * s->p.groups;
    for (int unit = 0; unit < units; unit++) {
        size_t middle = (s->offset[unit] + s->offset[unit + 1]) / 2;
        if (middle * members / s->offset[units] != (size_t)member) continue;
        for (int slice = 0; slice < SLICES; slice++)
            step_column(s, &s->work[member], unit, slice, n);
    }
}
