/* The split step of a column, in four sweeps of one derivative each. SplitStep in _flow_free.py
   states it in NumPy. Here u and w stand half a step ahead of p and h.

   sweep        way   finishes the derivative of   and finds
   DRIFT        down  w                            the new p and h
   PLAIN        up    p                            w's plain acceleration, times dt
   CORRECT      down  that acceleration            the corrected p, and the corrected h's pull on w
   ACCELERATE   up    the corrected p              the new u and w */

enum { DRIFT, PLAIN, CORRECT, ACCELERATE };

#ifndef PARTS
#define PARTS 2
#endif
typedef struct { vec of[PARTS]; } Parts;

typedef struct {
    real gain;
    vec k;
    const Row *row;
    const SplitLayerRow *layer;
    Fields *y[PARTS];
    Memory *memory[PARTS];
    Parts *s, *corrected_p; /* the first recursion by row; the other by slot, in the layers */
    int transposed, pausing;
} Split;

/* f / s, for the layers' stretch s. Their memory takes a step. */
INLINE vec over_stretch(const SplitLayerRow *l, vec f, vec *memory, vec *lag) {
    const real twice = 2;
    const vec absorbed = l->over_all * ((*memory + l->sigma * f) - l->turn * *lag);
    vec lagging = l->over_fade * *lag;
    lagging = held(lagging) + l->turn * absorbed;
    *memory = twice * absorbed - *memory, *lag = twice * lagging - *lag;
    return f - absorbed;
}

/* One row of a sweep, given the field f whose `rise` is its derivative over GAIN. Returns the
   field that the next sweep differentiates. */
INLINE vec split_row(const Split *s, int sweep, int part, long j, vec f, vec rise, int in_layer,
                     int slot) {
    const real twelfth = 1.0 / 12;
    const Row r = s->row[j];
    const SplitLayerRow *l = s->layer + j;
    const vec ck = r.c * s->k;
    Fields *y = s->y[part] + j;
    Memory *m = s->memory[part] + slot;
    real gain = sweep == DRIFT || sweep == CORRECT ? -s->gain : s->gain;
    if (in_layer) gain *= l->left;
    const int before = in_layer && !s->transposed, after = in_layer && s->transposed;
    if (sweep == DRIFT) {
        if (before) f = y->w;
        if (after) rise = over_stretch(l, rise, &m->w, &m->w_lag);
        y->h += r.buoyancy * f;
        return y->p = y->p + ck * y->u - r.gamma * f - gain * rise;
    }
    if (sweep == PLAIN) return held(r.gamma * f) - r.buoyancy * y->h - gain * rise;
    if (sweep == CORRECT) {
        const vec p = y->p - twelfth * (held(ck * ck * y->p) + r.gamma * f + gain * rise);
        const vec h = y->h + twelfth * r.buoyancy * f;
        if (in_layer) {
            y->u -= l->sponge * y->u, y->w -= l->sponge * y->w;
            y->p -= l->sponge * p, y->h -= l->sponge * h;
            s->corrected_p[slot].of[part] = p;
        }
        y->w -= r.buoyancy * h;
        return before ? over_stretch(l, p, &m->p, &m->p_lag) : p;
    }
    if (before) f = s->corrected_p[slot].of[part];
    if (after) rise = over_stretch(l, rise, &m->p, &m->p_lag);
    y->u -= ck * f;
    const vec w = y->w = y->w + r.gamma * f - gain * rise;
    return before && !s->pausing ? over_stretch(l, w, &m->w, &m->w_lag) : w;
}

INLINE void split_rows(const Split *s, Window a[PARTS], int sweep, long j, int way, int in_layer,
                       int slot) {
    const real ratio = RATIO;
    UNROLL for (int part = 0; part < PARTS; part++) {
        const vec f = a[part].f, rise = slide(a + part, s->s[j + REACH * way].of[part]);
        const vec next = split_row(s, sweep, part, j, f, rise, in_layer, slot);
        s->s[j].of[part] = a[part].new_s = next - ratio * a[part].new_s;
    }
}

INLINE void split_sweep(const Split *s, int sweep, int first, int nz, int layer_rows) {
    const int way = sweep == DRIFT || sweep == CORRECT ? DOWN : UP;
    const int bottom = first < layer_rows ? layer_rows : 0;
    const int before = way == UP ? bottom : layer_rows, after = way == UP ? layer_rows : bottom;
    int between = nz - first - layer_rows - bottom;
    long j = way == UP ? first : nz - 1;
    Window a[PARTS];
    UNROLL for (int part = 0; part < PARTS; part++)
        a[part] = open_window(s->s[j].of[part], s->s[j + way].of[part]);
    for (int i = 0; i < before; i++, j += way)
        split_rows(s, a, sweep, j, way, 1, layer_slot(j, nz, layer_rows));
    for (; between >= 2; between -= 2, j += 2 * way)
        UNROLL for (int i = 0; i < 2; i++) split_rows(s, a, sweep, j + i * way, way, 0, 0);
    if (between) split_rows(s, a, sweep, j, way, 0, 0), j += way;
    for (int i = 0; i < after; i++, j += way)
        split_rows(s, a, sweep, j, way, 1, layer_slot(j, nz, layer_rows));
}

#define SWEEP(name, which) FUNCTION void name(const Split *split, int first, int nz, int layer_rows) { const Split s = *split; split_sweep(&s, which, first, nz, layer_rows); }
SWEEP(drift, DRIFT)
SWEEP(plain, PLAIN)
SWEEP(correct, CORRECT)
SWEEP(accelerate, ACCELERATE)
