/* The vertical derivative in a column, each lane with its own tridiagonal solves.

   Lele's sixth-order derivative of f is GAIN (g[j + 1] - g[j - 1]), with g = m + DIRECT f and
   m the result of two recursions, one each way: s[j] = f[j] - RATIO s[j + 1], and
   m[j] = s[j] - RATIO m[j - 1]. Either may come first. So sweeps alternate in direction, and
   each finishes some derivatives and starts the next ones. Only s is stored, since f follows
   from it. */
#define RATIO 0.38196601125010515
#define GAIN (25.0 / 36 * (1 + RATIO * RATIO))
#define DIRECT (1 / (12 * GAIN))

enum { UP = 1, DOWN = -1 };

INLINE int layer_slot(int j, int nz, int layer_rows) {
    return j < layer_rows ? j : j - (nz - 2 * layer_rows);
}

/* One field's recursions, about to reach row j. */
typedef struct { vec s_ahead, f, m, g, g_behind, new_s; } Window;

/* The field is zero beyond the ends, but m is not. */
INLINE Window open_window(vec s, vec s_ahead) {
    const real ratio = RATIO, direct = DIRECT, tail = 1 / (1 - RATIO * RATIO);
    const vec f = s + ratio * s_ahead, m = tail * s;
    return (Window){s_ahead, f, m, m + direct * f, -ratio * m, {0}};
}

/* Advance by one row, given s two rows ahead. Returns g one row ahead minus g one row behind. */
INLINE vec slide(Window *a, vec s) {
    const real ratio = RATIO, direct = DIRECT;
    const vec behind = a->g_behind;
    a->m = a->s_ahead - ratio * a->m;
    a->f = a->s_ahead + ratio * s;
    a->s_ahead = s, a->g_behind = a->g;
    a->g = a->m + direct * a->f;
    return a->g - behind;
}
