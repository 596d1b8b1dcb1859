/* Everything that one simulation keeps in memory.

   Terms used in all these files: a lane is one of the W elements of a vector, and a member is one
   thread of the team. A column is the real or the imaginary part of W wavenumbers, at all depths. A
   kick applies the flow's advection every few steps; twin.py explains it, and its nudge and lag.
   `mid` holds the velocity that is to be kicked, and then the kick itself. In 3-D, t is the
   velocity across the wavevector, and the window is the area in which the flow acts. */

typedef struct { vec u, h, w, p; } Fields;         /* one row of W wavenumbers */
typedef struct { vec p, p_lag, w, w_lag; } Memory; /* the matched layer's oscillators */
typedef struct { real c, gamma, buoyancy; } Row;
typedef struct { real sigma, damping, fade; } LayerRow;
/* For the split step. The last four are the weights of its correction. */
typedef struct { real c, gamma, buoyancy, c2, p_above, p_below, h_beside; } SplitRow;
typedef struct { real sigma, turn, over_fade, over_all, sponge, left; } SplitLayerRow;
typedef struct { vec x, z; } Carry; /* the flow at W points of a row */
typedef struct { vec along_x, one_up, two_up; } Products;

#define REACH 2 /* rows above and below that a derivative reads */
#define MID_ROW (2 * SLICES) /* vectors in a row of one unit of `mid`: u, and then w */

typedef struct {            /* W wavenumbers at all depths */
    int first, low;         /* the deepest row kept, and the deepest of those in `mid` */
    atomic_int claimed_for; /* 1 + the step to which a thread has undertaken to advance its unit */
    vec k, decay;
    vec w_before;           /* split step: w at the receiver, half a step ago */
    Fields *fields;         /* indexed by row, from `first` */
    Memory *memory;         /* by layer_slot */
    ptrdiff_t mid;          /* where u of row 0 would lie in `mid` */
} Column;

typedef struct {    /* the rows around the current one, from the lowest up */
    cvec *q[5];     /* w - i u in x, from two below */
    cvec *slope[3]; /* its slope in x, from the current row up; the top one is still in k */
    cvec *nudge[3]; /* from one below */
} Rows;

/* 3-D; planes.h explains the terms. */
#define BLOCK_LINES (2 * GROUP)
#define BLOCK_VECTORS (2 * SLICES) /* at one y */
#define PAST_ROWS 7
#define FLOW_MARGIN (2 * REACH) /* rows of zeros below and above */

typedef struct { real turn[8][2], k[8]; } Outer; /* for one butterfly of the pass next to k */
typedef struct { Plan plan; Outer *outer; } Axis;
typedef struct { vec x, y; } Level;
typedef struct { vec one_up, two_up; } Edges;

/* Copies lanes from the vector at `from` to that at `to`, from lane number `lane` / W on. All three
   are offsets in reals. */
typedef struct { int from, to, lane; } Move;

typedef struct { /* pairs of cache lines that the next row will need, fetched a few at a time */
    const char **list, **next, **end;
    int at_a_time;
} Fetch;

typedef struct {    /* one run's field on the current row */
    vec *sorted;    /* [field][part][sites], each part followed by zeros */
    cvec *lines[2]; /* [strip][nx][slice] the field, and its slope in x */
    cvec *space[3]; /* [ny][slice] a block of the field, and of its slopes in x and y */
    vec *past;      /* [3][PAST_ROWS][window] what is still needed of the rows below */
    Fetch *fetch;   /* the thread's */
} Sheet;

typedef struct { /* an array over the window is [block][window_ys][BLOCK_VECTORS] */
    int fields, strips, blocks, window_ys;
    int kicked_ys; /* the window's first ys; if the waves are even in y, the rest mirror them */
    long sites; /* vectors in a field's spectrum */
    Axis x, y;
    long part_pitch, flow_pitch, past_pitch; /* in vectors, with gaps that spread cache sets */
    Move *moves;     /* from a sorted spectrum to each strip, and then from all strips back */
    lanes *onwards;  /* [W] the mask of each `lane` */
    int *first_move; /* [2 * strips + 3] each list has a part for kx >= 0, and then the rest */
    int *line;       /* [nx] the places of the blocks' lines, and then of the others */
    int *y_place;    /* [ny] likewise */
    int *y_image;    /* [kicked_ys] the place of -y */
    int *point;      /* [window] in the caller's arrays, or -1 for padding */
    cvec *direction; /* [groups * SLICES] of k */
    vec *across_decay; /* [groups * SLICES] what damping leaves of t from kick to kick */
    vec *across;     /* t, laid out as in `mid` */
    ptrdiff_t across_in_mid, *across_row;
    vec *flow;     /* [FLOW_MARGIN + rows + FLOW_MARGIN], each a window of Level and one of vz */
    Level *along;  /* [rows][window] the products */
    Edges *edges;
} Planes;

typedef struct { /* private to one thread */
    Fields *stage;
    Memory *stage_memory;
    Rows rows, forward_rows;
    cvec *halo[REACH][2];
    Sheet sheets[2]; /* from here on, for 3-D: this run's, and the forward run's */
    vec *plane_halo[REACH];
    void *waste; /* for the sums of a block that is not this thread's */
} Workspace;

typedef struct {
    Problem p;
    Plan plan;
    Team team;
    int rows;           /* those of p.mid */
    Row *row;           /* [STAGES][nz], each rate times the stage's step */
    LayerRow *layer;    /* [STAGES][nz], likewise, but sigma is not scaled */
    SplitRow *split_row; /* [nz] this and the next are for the split step */
    SplitLayerRow *split_layer;
    int steps_per_damping;      /* of the split step */
    real overlap;       /* what the receiver reads of a unit force */
    Column *columns;    /* [unit][slice] */
    int *kept;          /* [rows] the columns of each part that reach this row */
    vec *signed_k;      /* [plan.vectors] */
    Carry *carry;       /* [REACH + rows + REACH][plan.vectors] */
    Products *products; /* [rows][plan.vectors] */
    Planes planes;      /* in 3-D, replaces plan, signed_k, carry and products */
    Workspace work[MAX_THREADS];
    int first_step, steps;
    loose *snapshot; /* the one being taken or read */
    void *allocations[32 + 4 * MAX_THREADS];
    int allocated, failed;
} State;
