/* The flow-free steps. Wavenumbers do not mix, so a column of W of them takes every step
   between two kicks while it is in cache. */

/* Advance a unit to step `to`, unless another thread has claimed it. Either scheme first applies
   the kick in `mid` if one is due, and ends by leaving there the velocity for the next kick. */
static void step_unit(const State *s, int member, int unit, int from, int to) {
    atomic_int *claimed = &s->columns[unit * SLICES].claimed_for;
    if (atomic_load(claimed) > to || atomic_exchange(claimed, to + 1) > to) return;
    for (int index = unit * SLICES; index < (unit + 1) * SLICES; index++)
        (s->p.split ? split_steps : runge_kutta_steps)(s, &s->work[member], index, from, to);
}

/* Each thread steps its own units first, which are in its cache, and then helps with the last units
   of the threads before it: cores differ in speed, and units in depth. */
static void step_columns(const State *s, int member, int from, int to) {
    const int units = 2 * s->p.groups, size = s->team.size;
    const int begin = units * member / size, end = units * (member + 1) / size;
    for (int unit = begin; unit < end; unit++) step_unit(s, member, unit, from, to);
    for (int back = 1; back <= units - (end - begin); back++)
        step_unit(s, member, (begin - back + units) % units, from, to);
}
