/* 3-D: converts between the columns' velocity in `mid` and the spectra of the kicked fields.

   The fields are the velocity along x, z and y. If the waves are even in y, then the velocity
   along y is odd, and it is added to that along x: the kick keeps the two parities apart. */

enum { VERTICAL = 1 }; /* its place among the fields */

#define AHEAD 4 /* vectors of columns by which a fetch leads */

INLINE void put(const Planes *planes, vec *sorted, int field, long i, cvec a) {
    sorted += 2 * field * planes->part_pitch + i;
    sorted[0] = a.re, sorted[planes->part_pitch] = a.im;
}

INLINE cvec get(const Planes *planes, const vec *sorted, int field, long i) {
    sorted += 2 * field * planes->part_pitch + i;
    return (cvec){sorted[0], sorted[planes->part_pitch]};
}

/* The spectra of the fields on a row. The columns hold u / i and t / i. */
FUNCTION void take_spectra(const State *s, const loose *mid, int row, vec *sorted) {
    const Planes *planes = &s->planes;
    const long half = s->p.groups * SLICES, kept = s->kept[row], sites = planes->sites;
    const loose *across = mid + planes->across_in_mid + planes->across_row[row];
    const Column *columns = s->columns;
    const cvec *direction = planes->direction;
    const int even = s->p.even_in_y;
    mid += (s->p.row0 + row) * MID_ROW;
    for (long i = 0; i < kept; i++) {
        const loose *re = mid + columns[i].mid, *im = mid + columns[half + i].mid;
        const loose *t = across + across_slot(i);
        const vec cos = direction[i].re, sin = direction[i].im;
        const cvec x = {sin * t[SLICES] - cos * im[0], cos * re[0] - sin * t[0]};
        const cvec y = {-sin * im[0] - cos * t[SLICES], sin * re[0] + cos * t[0]};
        put(planes, sorted, VERTICAL, i, (cvec){re[SLICES], im[SLICES]});
        if (even) { /* the second half is at -kx; the vertical velocity needs none */
            put(planes, sorted, 0, i, add(x, y));
            put(planes, sorted, 0, half + i, (cvec){x.re - y.re, y.im - x.im});
        } else {
            put(planes, sorted, 0, i, x), put(planes, sorted, 2, i, y);
        }
    }
    for (int part = 0; part < 2 * planes->fields; part++)
        for (long at = 0; kept < half && at < sites; at += half)
            memset(sorted + part * planes->part_pitch + at + kept, 0, (half - kept) * sizeof(vec));
}

/* The reverse of take_spectra, for a kick. Only kicks change t, so t is updated here. */
FUNCTION void give_spectra(const State *s, int row, const vec *sorted) {
    const Planes *planes = &s->planes;
    const long half = s->p.groups * SLICES, kept = s->kept[row];
    vec *mid = (vec *)s->p.mid + (s->p.row0 + row) * MID_ROW;
    vec *across_mid = (vec *)s->p.mid + planes->across_in_mid + planes->across_row[row];
    vec *across = planes->across + planes->across_row[row];
    const Column *columns = s->columns;
    const cvec *direction = planes->direction;
    const int even = s->p.even_in_y;
    /* The kick's sign, the transforms' norm, and a half for each split of a sum into parts. */
    const real norm = (even ? -0.25 : -0.5) / s->p.nx / s->p.ny, lag = s->p.lag;
    for (long i = 0; i < kept; i++) {
        if (i + AHEAD < kept) /* in a large box, the row has left the cache since it was read */
            UNROLL for (int part = 0; part < 2; part++) {
                const vec *later = mid + columns[part * half + i + AHEAD].mid;
                __builtin_prefetch(later, 1), __builtin_prefetch(later + SLICES, 1);
                __builtin_prefetch(across_mid + across_slot(i + AHEAD) + part * SLICES, 1);
            }
        cvec x = get(planes, sorted, 0, i), y, w = get(planes, sorted, VERTICAL, i);
        if (even) {
            const cvec back = get(planes, sorted, 0, half + i);
            y = (cvec){x.re - back.re, x.im + back.im}, x = (cvec){x.re + back.re, x.im - back.im};
        } else {
            y = get(planes, sorted, 2, i);
        }
        const vec cos = norm * direction[i].re, sin = norm * direction[i].im;
        vec *re = mid + columns[i].mid, *im = mid + columns[half + i].mid;
        re[0] = cos * x.im + sin * y.im, im[0] = -cos * x.re - sin * y.re;
        re[SLICES] = norm * w.re, im[SLICES] = norm * w.im;
        const vec kick[2] = {cos * y.im - sin * x.im, sin * x.re - cos * y.re};
        UNROLL for (int part = 0; part < 2; part++) {
            const long at = across_slot(i) + part * SLICES;
            across[at] = planes->across_decay[i] * (across[at] + kick[part]);
            across_mid[at] = across[at] + lag * kick[part];
        }
    }
}
