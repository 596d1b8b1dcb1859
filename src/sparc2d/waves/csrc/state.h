/* Everything that one simulation keeps in memory. */

typedef struct { vec u, h, w, p; } Fields;         /* one row of W wavenumbers */
typedef struct { vec p, p_lag, w, w_lag; } Memory; /* the matched layer's oscillators */
typedef struct { real c, gamma, buoyancy; } Row;
typedef struct { real sigma, damping, fade; } LayerRow;
typedef struct { vec x, z; } Carry; /* W points of a row */
typedef struct { vec along_x, one_up, two_up; } Products;

#define REACH 2 /* rows above and below that a derivative reads */
#define MID_ROW (2 * SLICES) /* vectors in a row of one unit of `mid`: u, and then w */

typedef struct {            /* W wavenumbers at all depths */
    int first, low;         /* the deepest row kept, and the deepest of those in `mid` */
    atomic_int claimed_for; /* 1 + the last step that a member set out to take its unit to */
    vec k;
    Fields *fields;         /* by the row itself */
    Memory *memory;         /* by layer_slot */
    ptrdiff_t mid;          /* where u of row 0 would lie in `mid` */
} Column;

typedef struct {    /* the rows around one that is in hand, from the lowest up */
    cvec *q[5];     /* w - i u in x, from two below */
    cvec *slope[3]; /* its slope in x, from that row on; the top one is still in k */
    cvec *nudge[3]; /* from one below */
} Rows;

typedef struct { /* private to one thread */
    Fields *stage;
    Memory *stage_memory;
    Rows rows, forward_rows;
    cvec *halo[REACH][2];
} Workspace;

typedef struct {
    Problem p;
    Plan plan;
    Team team;
    int rows;           /* those of p.mid */
    Row *row;           /* [STAGES][nz], each rate times the stage's step */
    LayerRow *layer;    /* [STAGES][nz], likewise but for sigma */
    real overlap;       /* what the receiver reads of a unit force */
    Column *columns;    /* [unit][slice] */
    int *kept;          /* [rows] the columns of each part that reach this row */
    vec *signed_k;      /* [plan.vectors] */
    Carry *carry;       /* [REACH + rows + REACH][plan.vectors] */
    Products *products; /* [rows][plan.vectors] */
    Workspace work[MAX_THREADS];
    int first_step, steps;
    const loose *forward_mid;
    void *allocations[16 + 3 * MAX_THREADS];
    int allocated, failed;
} State;
