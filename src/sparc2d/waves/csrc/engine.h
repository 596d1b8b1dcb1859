/* One engine: the time loop for one REAL and one vector width W. Each small .c file beside
   this one sets those and includes it. */
#define _GNU_SOURCE
#include <stdlib.h>
#include <string.h>

#include "stepper.h"

#include "simd.h"
#include "team.h"

#include "fft.h"

#include "state.h"

#include "columns.h"
#include "tiles.h"

static void *zeros(State *s, size_t count, size_t size) {
    void *block = NULL;
    if (posix_memalign(&block, 64, count * size + 64)) {
        s->failed = 1;
        return NULL;
    }
    return s->allocations[s->allocated++] = memset(block, 0, count * size);
}

static void destroy(void *state) {
    State *s = state;
    for (int i = 0; i < s->allocated; i++) free(s->allocations[i]);
    free(s);
}

/* The index in a [tile][nx] array, x in transform order, of each x. */
static int *tile_order(State *s) {
    int *order = zeros(s, s->p.nx, sizeof(int));
    for (int i = 0; order && i < s->p.nx; i++)
        order[x_index(&s->plan, i / s->plan.block, i % s->plan.block)] = i;
    return order;
}

FUNCTION void fill_coefficients(State *s) {
    const Problem *p = &s->p;
    const int nx = p->nx;
    for (int j = 0; j < p->nz; j++) {
        s->sigma[j] = p->sigma[j];
        for (int i = 0; i < STAGES; i++) {
            double dt = p->stage_dt[i];
            s->row[i * p->nz + j] = (Row){dt * p->c[j], dt * p->gamma[j], dt * p->buoyancy[j],
                                          dt * p->sigma[j], dt * p->damping[j], dt * p->shift[j]};
        }
    }
    for (int i = 0; i < nx; i++) s->position[i] = i + i / s->plan.block; /* and [nx] is 0 */
    for (int i = 0; i < nx / 2; i++) {
        s->k[i / W][i % W] = p->k[i];
        s->signed_k[s->position[i]] = p->k[i];
        s->signed_k[s->position[nx - i]] = -p->k[i];
    }
    /* The kick's sign, the transforms' norm and scatter's factor two ride on the flow. */
    for (int j = 0; p->carry_x && j < s->rows; j++)
        for (int x = 0; x < nx; x++) {
            Carry *v = s->carry + (size_t)(j / W + 1) * nx + s->order[x];
            v->x[j % W] = -0.5 / nx * p->carry_x[(size_t)j * nx + x];
            v->z[j % W] = -0.5 / nx * p->carry_z[(size_t)j * nx + x];
        }
}

static void *create(const Problem *p) {
    State *s = calloc(1, sizeof(State));
    if (!s) return NULL;
    const int units = 2 * p->groups;
    s->p = *p;
    s->rows = p->row1 - p->row0;
    s->tiles = (s->rows + W - 1) / W;
    real *twiddle = zeros(s, 2 * p->nx, sizeof(real));
    s->offset = zeros(s, units + 1, sizeof(size_t));
    if (s->failed) return destroy(s), NULL;
    plan_transform(&s->plan, p->nx, twiddle);
    for (int unit = 0; unit < units; unit++)
        s->offset[unit + 1] = s->offset[unit] + p->nz - p->first_row[unit % p->groups];

    const int tile_size = BLOCKS * s->plan.pitch;
    s->order = tile_order(s);
    s->row = zeros(s, STAGES * p->nz, sizeof(Row));
    s->sigma = zeros(s, p->nz, sizeof(real));
    s->k = zeros(s, p->groups * SLICES, sizeof(vec));
    s->signed_k = zeros(s, tile_size, sizeof(real));
    s->position = zeros(s, p->nx + 1, sizeof(int));
    s->fields = zeros(s, s->offset[units] * SLICES, sizeof(Fields));
    s->memory = zeros(s, units * SLICES * 2 * p->layer_rows, sizeof(Memory));
    if (p->carry_x) s->carry = zeros(s, (size_t)(s->tiles + 2) * p->nx, sizeof(Carry));
    for (Workspace *work = s->work; work < s->work + p->threads; work++) {
        work->stage = zeros(s, p->nz, sizeof(Fields));
        work->stage_memory = zeros(s, 2 * p->layer_rows, sizeof(Memory));
        work->sweep = zeros(s, p->nz, sizeof(Sweep));
        for (int i = 0; i < TILE_BUFFERS; i++) work->tile[i] = zeros(s, tile_size, sizeof(cvec));
    }
    if (s->failed) return destroy(s), NULL;
    fill_coefficients(s);
    return s;
}

static void time_loop(void *state, Team *team, int member) {
    const State *s = state;
    for (int n = s->first_step; n < s->first_step + s->steps; n++) {
        if (s->p.carry_x) {
            kick_tiles(s, team, member);
            barrier(team);
        }
        step_columns(s, member, team->size, n);
        if (s->p.carry_x) barrier(team);
    }
}

static void advance(void *state, int first_step, int steps) {
    State *s = state;
    s->first_step = first_step, s->steps = steps;
    run_team(time_loop, s, s->p.threads);
}

static int correlate(void *state, const void *forward_mid) {
    State *s = state;
    if (!s->products) s->products = zeros(s, (size_t)s->tiles * s->p.nx, sizeof(Products));
    if (!s->products) return 0;
    s->forward_mid = forward_mid;
    run_team(correlate_tiles, s, s->p.threads);
    return 1;
}

FUNCTION void products(void *state, double *out) {
    const State *s = state;
    const size_t nx = s->p.nx, plane = s->rows * nx;
    for (int j = 0; s->products && j < s->rows; j++)
        for (size_t x = 0; x < nx; x++) {
            const Products *sum = s->products + j / W * nx + s->order[x];
            out[j * nx + x] = sum->along_x[j % W];
            out[j * nx + x + plane] = sum->one_up[j % W];
            out[j * nx + x + 2 * plane] = sum->two_up[j % W];
        }
}

FUNCTION double energy(void *state) {
    const State *s = state;
    const Fields *end = s->fields + s->offset[2 * s->p.groups] * SLICES;
    vec sum = {0};
    for (const Fields *f = s->fields; f < end; f++)
        sum += f->u * f->u + f->w * f->w + f->p * f->p + f->h * f->h;
    double total = 0;
    for (int i = 0; i < W; i++) total += sum[i];
    return total;
}

const Engine ENGINE = {create, destroy, advance, correlate, products, energy};
