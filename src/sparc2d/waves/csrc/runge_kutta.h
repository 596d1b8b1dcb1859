/* The five-stage Runge-Kutta steps of a column. */

/* Damping scales the whole column after each step, with the recursions that it has begun. */
FUNCTION void damp(const State *s, const Column *column, Fields *stage) {
    const vec decay = column->decay;
    for (vec *v = (vec *)column->memory; v < (vec *)(column->fields + s->p.nz); v++) *v *= decay;
    for (int j = column->first; j < s->p.nz; j++) stage[j].w *= decay, stage[j].p *= decay;
}

/* Take steps n to end - 1, with the flow's kick first if one is due. The fields at a step always
   include that step's force. */
FUNCTION void step_column(const State *s, const Workspace *work, int index, int n, int end) {
    const Problem *p = &s->p;
    const Column *column = s->columns + index;
    const int per_step = 2 * p->groups * SLICES, row1 = p->row1;
    const vec *force = (const vec *)p->force + (ptrdiff_t)n * per_step + index;
    vec *record = (vec *)p->record + (ptrdiff_t)n * per_step + index;
    const vec *const mid = (vec *)p->mid + column->mid;
    Fields *const y = column->fields;
    Ahead ahead = {(const char *)(y + p->nz), (const char *)(mid + row1 * MID_ROW)};
    const real half = 0.5;

    vec before = at_receiver(p, y);
    if (p->carry_x && n % p->steps_per_kick == 0)
        for (int j = column->low; j < row1; j++)
            y[j].u += mid[j * MID_ROW], y[j].w += mid[j * MID_ROW + SLICES];
    start_derivatives(s, column, work->stage);
    for (int way = DOWN; n < end; n++, force += per_step, record += per_step) {
        __builtin_prefetch(force + per_step);
        *record = half * (before + at_receiver(p, y) - s->overlap * *force);
        for (int number = 0; number < STAGES; number++, way = -way) {
            if (number == STAGES - 1) { /* the last stage adds y, and so this force too */
                vec next = force[per_step];
                if (p->decay) next /= column->decay;
                for (int i = 0; i < POINT_ROWS; i++)
                    y[p->force_row + i].w += (real)p->force_weights[i] * next;
            }
            stage(s, column, work, number, &ahead, way);
        }
        if (p->decay) damp(s, column, work->stage);
        before = at_receiver(p, y);
    }
}

/* Leave in `mid` the velocity on which step n's kick acts. */
FUNCTION void fill_mid(const State *s, int index, int n) {
    const Problem *p = &s->p;
    const Column *column = s->columns + index;
    const vec force = ((const vec *)p->force)[(ptrdiff_t)n * 2 * p->groups * SLICES + index];
    vec *const mid = (vec *)p->mid + column->mid;
    const Fields *y = column->fields;
    const int row1 = p->row1;
    const real half = 0.5, lag = p->carry_x ? p->lag : 0;
    for (int j = column->low; j < row1; j++) {
        vec *m = mid + j * MID_ROW;
        m[0] = y[j].u + lag * m[0], m[SLICES] = y[j].w + lag * m[SLICES];
    }
    for (int i = 0, j = p->force_row; i < POINT_ROWS; i++, j++)
        if (j >= column->low && j < row1)
            mid[j * MID_ROW + SLICES] -= half * (real)p->force_weights[i] * force;
}

/* Rounding depends on where the sweeps restart, so they restart at every kick, flow or none. */
static void runge_kutta_steps(const State *s, const Workspace *work, int index, int from, int to) {
    for (int n = from, end; n < to; n = end) {
        end = next_kick(&s->p, n, to);
        step_column(s, work, index, n, end);
    }
    if (to % s->p.steps_per_kick == 0) fill_mid(s, index, to);
}
