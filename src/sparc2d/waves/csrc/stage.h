/* One Runge-Kutta stage of a column: a sweep that finishes the derivatives of w and p. */

typedef struct { /* one stage: to = y + dt L from */
    real dt, gain;
    vec k;
    const Row *row;
    const LayerRow *layer;
    Fields *y, *stage; /* a stage holds s in place of w and p */
    const Fields *from;
    const Memory *y_memory, *from_memory;
    Memory *to_memory;
    Window w, p;
} Sweep;

/* `slot` is the row's place in the layers' memory, if it is `in_layer`. */
INLINE void sweep_row(Sweep *s, long j, int way, int last, int in_layer, int slot) {
    const real ratio = RATIO;
    Fields f = {s->from[j].u, s->from[j].h, s->w.f, s->p.f};
    const vec dw = slide(&s->w, s->stage[j + REACH * way].w);
    const vec dp = slide(&s->p, s->stage[j + REACH * way].p);
    const Row r = s->row[j];
    const vec ck = r.c * s->k;
    Fields y = s->y[j];
    Memory next_memory;
    if (in_layer) { /* here the derivatives are those of w and p less sigma times their memory */
        const LayerRow l = s->layer[j];
        const Memory m = s->from_memory[slot], m0 = s->y_memory[slot];
        s->to_memory[slot] = next_memory = (Memory){
            m0.p + s->dt * f.p - l.fade * m.p - r.buoyancy * m.p_lag,
            m0.p_lag + r.buoyancy * m.p - l.fade * m.p_lag,
            m0.w + s->dt * f.w - l.fade * m.w - r.buoyancy * m.w_lag,
            m0.w_lag + r.buoyancy * m.w - l.fade * m.w_lag,
        };
        f.w += l.sigma * m.w, f.p += l.sigma * m.p;
        y.u -= l.damping * f.u, y.h -= l.damping * f.h;
        y.w -= l.damping * f.w, y.p -= l.damping * f.p;
    }
    Fields next; /* in this order, each product can reuse a register that is no longer needed */
    next.w = y.w - s->gain * dp - r.buoyancy * f.h + r.gamma * f.p;
    next.p = y.p - s->gain * dw + ck * f.u - r.gamma * f.w;
    next.u = y.u - ck * f.p;
    next.h = y.h + r.buoyancy * f.w;
    if (last) s->y[j] = next;
    else s->stage[j].u = next.u, s->stage[j].h = next.h;
    if (in_layer)
        next.w -= s->layer[j].sigma * next_memory.w, next.p -= s->layer[j].sigma * next_memory.p;
    s->stage[j].w = s->w.new_s = next.w - ratio * s->w.new_s;
    s->stage[j].p = s->p.new_s = next.p - ratio * s->p.new_s;
}

/* The next column's data, fetched bit by bit while this one computes. */
typedef struct { const char *fields, *mid; } Ahead;

INLINE void sweep(const State *state, const Column *column, const Workspace *work, int number,
                  Ahead *ahead, int way, int last) {
    const Problem *p = &state->p;
    const int nz = p->nz, rows = p->layer_rows, bottom = column->first < rows ? rows : 0;
    const double dt = p->stage_dt[number];
    Fields *const stage = work->stage;
    long j = way == UP ? column->first : nz - 1;
    Sweep s = {dt, way * GAIN * dt / p->dtau, column->k, state->row + number * nz,
               state->layer + number * nz, column->fields, stage,
               number ? stage : column->fields, column->memory,
               number ? work->stage_memory : column->memory,
               last ? column->memory : work->stage_memory,
               open_window(stage[j].w, stage[j + way].w),
               open_window(stage[j].p, stage[j + way].p)};
    const int before = way == UP ? bottom : rows, after = way == UP ? rows : bottom;
    int between = nz - column->first - rows - bottom;
    Ahead next = *ahead;

    for (int i = 0; i < before; i++, j += way)
        sweep_row(&s, j, way, last, 1, layer_slot(j, nz, rows));
    for (; between >= 4; between -= 4, j += 4 * way) {
        UNROLL for (int i = 0; i < 4; i++) sweep_row(&s, j + i * way, way, last, 0, 0);
        __builtin_prefetch(next.fields, 0, 2);
        __builtin_prefetch(next.fields + sizeof(vec), 0, 2);
        __builtin_prefetch(next.mid, 0, 2);
        next.fields += 2 * sizeof(vec), next.mid += sizeof(vec) / 2;
    }
    for (; between > 0; between--, j += way) sweep_row(&s, j, way, last, 0, 0);
    for (int i = 0; i < after; i++, j += way)
        sweep_row(&s, j, way, last, 1, layer_slot(j, nz, rows));
    *ahead = next;
}

FUNCTION void stage(const State *s, const Column *column, const Workspace *work, int number,
                    Ahead *ahead, int way) {
    if (number < STAGES - 1) {
        if (way == UP) sweep(s, column, work, number, ahead, UP, 0);
        else sweep(s, column, work, number, ahead, DOWN, 0);
    } else {
        if (way == UP) sweep(s, column, work, number, ahead, UP, 1);
        else sweep(s, column, work, number, ahead, DOWN, 1);
    }
}

/* Run the derivative's first recursion upwards, on the current w and p. */
INLINE void start_derivatives(const State *s, const Column *column, Fields *stage) {
    const int nz = s->p.nz, rows = s->p.layer_rows;
    const real ratio = RATIO;
    const Fields *y = column->fields;
    vec sum_w = {0}, sum_p = {0};
    for (int j = column->first - REACH; j < column->first; j++) stage[j].w = stage[j].p = sum_w;
    for (int j = column->first; j < nz; j++) {
        vec w = y[j].w, p = y[j].p;
        if (j < rows || j >= nz - rows) {
            const Memory *m = column->memory + layer_slot(j, nz, rows);
            w -= s->layer[j].sigma * m->w, p -= s->layer[j].sigma * m->p;
        }
        stage[j].w = sum_w = w - ratio * sum_w;
        stage[j].p = sum_p = p - ratio * sum_p;
    }
}
