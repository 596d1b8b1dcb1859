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

typedef struct { /* one stage's constants and arrays */
    real dt, near, far;
    int nz, layer, first;
    vec k;
    const Row *row;
    const real *sigma;
    const Fields *y, *from;
    const Memory *y_memory, *from_memory;
    Fields *to;
    Memory *to_memory;
    Sweep *sweep;
} Stage;

typedef struct { vec v0, v1, v2, v3, gradient, smooth; } Window; /* carried from row to row */

/* Rows near a column's ends take the path with `edge` set; the rest has no branches.
   The gradient is inv(M) B and the divergence B inv(M), its exact transpose.
   Going up, v0 .. v4 are p in rows j - 4 .. j. */
INLINE void sweep_up(const Stage *s, Window *a, int j, int edge) {
    const real ratio = RATIO;
    vec v4 = {0};
    if (!edge || j < s->nz) {
        vec w = s->from[j].w;
        v4 = s->from[j].p;
        if (edge && (j < s->layer || j >= s->nz - s->layer)) {
            const Memory *m = s->from_memory + layer_slot(j, s->nz, s->layer);
            v4 -= s->sigma[j] * m->p;
            w -= s->sigma[j] * m->w;
        }
        s->sweep[j].w = a->smooth = w - ratio * a->smooth;
    }
    if (!edge || j >= s->first + 2)
        s->sweep[j - 2].p = a->gradient =
            s->near * (a->v3 - a->v1) + s->far * (v4 - a->v0) - ratio * a->gradient;
    a->v0 = a->v1, a->v1 = a->v2, a->v2 = a->v3, a->v3 = v4;
}

/* Going down, v0 .. v4 are inv(M) w in rows j + 2 .. j - 2. */
INLINE void sweep_down(const Stage *s, Window *a, int j, int edge) {
    const real ratio = RATIO;
    vec v4 = {0};
    if (!edge || j >= s->first + 2) v4 = s->sweep[j - 2].w - ratio * a->v3;
    a->gradient = s->sweep[j].p - ratio * a->gradient;
    const Fields f = s->from[j], y = s->y[j];
    const Row r = s->row[j];
    const vec ck = r.c * s->k;
    Fields next = {
        y.u - ck * f.p,
        y.w - a->gradient + r.gamma * f.p - r.buoyancy * f.h,
        y.p + ck * f.u - r.gamma * f.w - s->near * (a->v1 - a->v3) - s->far * (a->v0 - v4),
        y.h + r.buoyancy * f.w,
    };
    if (edge && (j < s->layer || j >= s->nz - s->layer)) {
        const int slot = layer_slot(j, s->nz, s->layer);
        const Memory m = s->from_memory[slot], m0 = s->y_memory[slot];
        const real fade = r.damping + r.shift, decay = r.sigma + fade;
        s->to_memory[slot] = (Memory){
            m0.p + s->dt * f.p - decay * m.p - r.buoyancy * m.p_lag,
            m0.p_lag + r.buoyancy * m.p - fade * m.p_lag,
            m0.w + s->dt * f.w - decay * m.w - r.buoyancy * m.w_lag,
            m0.w_lag + r.buoyancy * m.w - fade * m.w_lag,
        };
        next.u -= r.damping * f.u, next.w -= r.damping * f.w;
        next.p -= r.damping * f.p, next.h -= r.damping * f.h;
    }
    s->to[j] = next;
    a->v0 = a->v1, a->v1 = a->v2, a->v2 = a->v3, a->v3 = v4;
}

/* to = y + dt L from, for one stage's dt. `to` may be `from` or y. */
FUNCTION void stage(const State *state, Column *column, int number, const Fields *from,
                    const Memory *from_memory, Fields *to, Memory *to_memory, Sweep *sweep) {
    const Problem *p = &state->p;
    const double dt = p->stage_dt[number];
    const int nz = p->nz, first = column->first;
    const Stage s = {dt, NEAR * dt / p->dtau, FAR * dt / p->dtau, nz, p->layer_rows, first,
                     column->k, state->row + number * nz, state->sigma, column->fields, from,
                     column->memory, from_memory, to, to_memory, sweep};
    const int low = first + 2 > s.layer ? first + 2 : s.layer, high = nz - s.layer;
    const char *ahead = column->ahead;
    int j = first;

    Window a = {0};
    for (; j < low; j++) sweep_up(&s, &a, j, 1);
    for (; j + 4 <= high; j += 4)
        UNROLL for (int i = 0; i < 4; i++) sweep_up(&s, &a, j + i, 0);
    for (; j < nz + 2; j++) sweep_up(&s, &a, j, 1);

    a = (Window){.v2 = sweep[nz - 1].w, .v3 = sweep[nz - 2].w - (real)RATIO * sweep[nz - 1].w};
    for (j = nz - 1; j >= high; j--) sweep_down(&s, &a, j, 1);
    for (; j - 3 >= low; j -= 4)
        UNROLL for (int i = 0; i < 4; i++) {
            sweep_down(&s, &a, j - i, 0);
            __builtin_prefetch(ahead, 0, 2);
            ahead += sizeof(vec);
        }
    for (; j >= first; j--) sweep_down(&s, &a, j, 1);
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
