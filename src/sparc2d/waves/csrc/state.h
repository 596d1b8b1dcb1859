/* Everything that one simulation keeps in memory. */

typedef struct { vec u, w, p, h; } Fields;         /* one row of W wavenumbers */
typedef struct { vec p, p_lag, w, w_lag; } Memory; /* the matched layer's oscillators */
typedef struct { vec p, w; } Sweep;
typedef struct { real c, gamma, buoyancy, sigma, damping, shift; } Row;
typedef struct { vec x, z; } Carry; /* one x of W rows */
typedef struct { vec along_x, one_up, two_up; } Products;

#define SLICES (GROUP / W) /* vectors in a group */
#define TILE_BUFFERS 8

typedef struct { /* private to one thread */
    Fields *stage;
    Memory *stage_memory;
    Sweep *sweep;
    cvec *tile[TILE_BUFFERS];
} Workspace;

typedef struct {
    Problem p;
    Plan plan;
    int rows, tiles; /* the rows of p.mid, and their tiles of W rows */
    Row *row;        /* [STAGES][nz], each rate times the stage's step */
    real *sigma;
    vec *k;
    real *signed_k;  /* by position in a tile */
    int *position;   /* in a tile, of wavenumber index 0 .. nx */
    int *order;      /* in a tile of the flow, of each x */
    size_t *offset;  /* [2 groups + 1] rows of all earlier units */
    Fields *fields;  /* [unit][slice][kept row] */
    Memory *memory;  /* [unit][slice][2 layer_rows] */
    Carry *carry;    /* [tiles + 2][nx], with an empty tile at each end */
    Products *products;
    Workspace work[MAX_THREADS];
    int first_step, steps;
    const vec *forward_mid;
    void *allocations[16 + (3 + TILE_BUFFERS) * MAX_THREADS];
    int allocated, failed;
} State;

/* u of one row of `mid`; w is SLICES vectors further, the next row 2 SLICES. */
static inline size_t mid_index(const State *s, int unit, int row, int slice) {
    return ((size_t)unit * s->rows + (row - s->p.row0)) * 2 * SLICES + slice;
}
