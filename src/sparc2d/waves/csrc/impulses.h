/* Helpers that both time schemes share, for the kicks and the record, which come between steps. */

/* The offset of column i's real part of t (the velocity across k) within a row. */
INLINE long across_slot(long i) { return i / SLICES * MID_ROW + i % SLICES; }

INLINE vec at_receiver(const Problem *p, const Fields *y) {
    vec sum = {0};
    for (int i = 0; i < POINT_ROWS; i++) sum += (real)p->record_weights[i] * y[p->record_row + i].w;
    return sum;
}

/* The first step after n that has a kick, or `stop` if that comes sooner. */
static int next_kick(const Problem *p, int n, int stop) {
    const int kick = (n + p->steps_per_kick) / p->steps_per_kick * p->steps_per_kick;
    return kick < stop ? kick : stop;
}
