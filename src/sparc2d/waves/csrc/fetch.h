/* 3-D: prefetching. The state is larger than the caches, so the transforms of one row also fetch, a
   little at a time, what the next row will read. */

INLINE void want(Fetch *fetch, const void *start, long vectors) {
    for (long at = 0; at < vectors * (long)sizeof(vec); at += 128)
        *fetch->end++ = (char *)start + at;
}

FUNCTION void want_spectra(const State *s, Fetch *fetch, const loose *mid, int row) {
    const long half = s->p.groups * SLICES, kept = s->kept[row];
    const loose *on_row = mid + (s->p.row0 + row) * MID_ROW;
    for (long part = 0; part < 2; part++)
        for (long i = 0; i < kept; i += SLICES)
            want(fetch, on_row + s->columns[part * half + i].mid, MID_ROW);
    want(fetch, mid + s->planes.across_in_mid + s->planes.across_row[row], 2 * kept);
}

/* Spread the fetches over a row's transforms. `ways` is 1 if the fields only go to space, and 2 if
   they come back too or if two runs are transformed. */
INLINE void start_fetching(const State *s, Fetch *fetch, int ways) {
    const Planes *planes = &s->planes;
    const long lines = 2 * planes->strips * s->p.nx + 3 * planes->blocks * s->p.ny;
    const long butterflies = ways * planes->fields * lines / 8 * SLICES;
    fetch->at_a_time = (fetch->end - fetch->list) / butterflies + 1;
    fetch->next = fetch->list;
}
