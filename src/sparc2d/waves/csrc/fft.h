/* Complex transforms of W rows at once, in place, for lengths 2^a 3^b 5^c that 8 divides.

   To x: decimation in frequency, which leaves x in digit-reversed order. To k: the exact
   reverse. The flow is stored in that order, so nothing is ever sorted. The outer radix-8
   pass splits a transform into 8 blocks that each fit the L1 cache. */
#include <math.h>

#define BLOCKS 8
enum { TO_X = 1, TO_K = -1 };

typedef struct {
    int n, block, pitch; /* pitch = block + 1 keeps the blocks in different cache sets */
    int passes, radix[32];
    real *twiddle; /* cos and sin of 2 pi j / n */
} Plan;

static void plan_transform(Plan *plan, int n, real *twiddle) {
    static const int radices[] = {5, 3, 8, 4, 2};
    *plan = (Plan){.n = n, .block = n / BLOCKS, .pitch = n / BLOCKS + 1, .twiddle = twiddle};
    for (int i = 0, rest = plan->block; i < 5; i++)
        for (; rest % radices[i] == 0; rest /= radices[i]) plan->radix[plan->passes++] = radices[i];
    for (int j = 0; j < n; j++) {
        twiddle[2 * j] = cos(2 * M_PI * j / n);
        twiddle[2 * j + 1] = sin(2 * M_PI * j / n);
    }
}

/* The index in x of element i of a block. */
static int x_index(const Plan *plan, int block, int i) {
    int x = block, weight = BLOCKS, length = plan->block;
    for (int p = 0; p < plan->passes; p++) {
        length /= plan->radix[p];
        x += weight * (i / length);
        i %= length;
        weight *= plan->radix[p];
    }
    return x;
}

INLINE cvec add(cvec a, cvec b) { return (cvec){a.re + b.re, a.im + b.im}; }
INLINE cvec sub(cvec a, cvec b) { return (cvec){a.re - b.re, a.im - b.im}; }
INLINE cvec scale(real s, cvec a) { return (cvec){s * a.re, s * a.im}; }
/* a + i sign b */
INLINE cvec add_i(cvec a, cvec b, int sign) {
    return sign > 0 ? (cvec){a.re - b.im, a.im + b.re} : (cvec){a.re + b.im, a.im - b.re};
}
INLINE cvec rotate(cvec a, const real *angle, int sign) {
    return add_i(scale(angle[0], a), scale(angle[1], a), sign);
}

INLINE void butterfly4(cvec *a, cvec *b, cvec *c, cvec *d, int sign) {
    cvec s0 = add(*a, *c), d0 = sub(*a, *c), s1 = add(*b, *d), d1 = sub(*b, *d);
    *a = add(s0, s1), *b = add_i(d0, d1, sign), *c = sub(s0, s1), *d = add_i(d0, d1, -sign);
}

INLINE void butterfly(cvec v[8], int radix, int sign) {
    if (radix == 2) {
        cvec sum = add(v[0], v[1]);
        v[1] = sub(v[0], v[1]), v[0] = sum;
    } else if (radix == 3) {
        cvec sum = add(v[1], v[2]), odd = scale(0.86602540378443865, sub(v[1], v[2]));
        cvec even = sub(v[0], scale(0.5, sum));
        v[0] = add(v[0], sum), v[1] = add_i(even, odd, sign), v[2] = add_i(even, odd, -sign);
    } else if (radix == 4) {
        butterfly4(&v[0], &v[1], &v[2], &v[3], sign);
    } else if (radix == 5) {
        const real c1 = 0.30901699437494742, c2 = -0.80901699437494742;
        const real s1 = 0.95105651629515357, s2 = 0.58778525229247313;
        cvec p1 = add(v[1], v[4]), p2 = add(v[2], v[3]), m1 = sub(v[1], v[4]), m2 = sub(v[2], v[3]);
        cvec e1 = add(add(v[0], scale(c1, p1)), scale(c2, p2));
        cvec e2 = add(add(v[0], scale(c2, p1)), scale(c1, p2));
        cvec o1 = add(scale(s1, m1), scale(s2, m2)), o2 = sub(scale(s2, m1), scale(s1, m2));
        v[0] = add(v[0], add(p1, p2));
        v[1] = add_i(e1, o1, sign), v[4] = add_i(e1, o1, -sign);
        v[2] = add_i(e2, o2, sign), v[3] = add_i(e2, o2, -sign);
    } else {
        butterfly4(&v[0], &v[2], &v[4], &v[6], sign);
        butterfly4(&v[1], &v[3], &v[5], &v[7], sign);
        cvec e0 = v[0], e1 = v[2], e2 = v[4], e3 = v[6], o0 = v[1], o2 = v[5];
        cvec o1 = scale(M_SQRT1_2, add_i(v[3], v[3], sign));
        cvec o3 = scale(M_SQRT1_2, add_i(v[7], v[7], -sign));
        v[0] = add(e0, o0), v[4] = sub(e0, o0), v[1] = add(e1, o1), v[5] = sub(e1, o1);
        v[2] = add_i(e2, o2, sign), v[6] = add_i(e2, o2, -sign);
        v[3] = sub(e3, o3), v[7] = add(e3, o3);
    }
}

/* One butterfly on legs `stride` apart; leg r turns by twiddle r * turn (none if turn is 0). */
INLINE void legs(cvec *data, int stride, const real *twiddle, int turn, int radix, int sign) {
    cvec v[8];
    UNROLL for (int r = 0; r < radix; r++) {
        v[r] = data[r * stride];
        if (sign == TO_K && r && twiddle) v[r] = rotate(v[r], twiddle + 2 * r * turn, sign);
    }
    butterfly(v, radix, sign);
    UNROLL for (int r = 0; r < radix; r++) {
        if (sign == TO_X && r && twiddle) v[r] = rotate(v[r], twiddle + 2 * r * turn, sign);
        data[r * stride] = v[r];
    }
}

INLINE void inner_pass(const Plan *plan, cvec *data, int length, int radix, int sign) {
    const int stride = length / radix, turn = plan->n / length, block = plan->block;
    const real *twiddle = plan->twiddle;
    if (!twiddle) __builtin_unreachable();
    for (cvec *start = data; start < data + block; start += length) {
        legs(start, stride, NULL, 0, radix, sign);
        for (int j = 1; j < stride; j++) legs(start + j, stride, twiddle, j * turn, radix, sign);
    }
}

INLINE void inner_passes(const Plan *plan, cvec *block, int sign) {
    int length = sign == TO_X ? plan->block : 1;
    for (int p = 0; p < plan->passes; p++) {
        int radix = plan->radix[sign == TO_X ? p : plan->passes - 1 - p];
        if (sign == TO_K) length *= radix;
        switch (radix) {
            case 8: inner_pass(plan, block, length, 8, sign); break;
            case 5: inner_pass(plan, block, length, 5, sign); break;
            case 4: inner_pass(plan, block, length, 4, sign); break;
            case 3: inner_pass(plan, block, length, 3, sign); break;
            default: inner_pass(plan, block, length, 2, sign);
        }
        if (sign == TO_X) length /= radix;
    }
}

FUNCTION void block_to_x(const Plan *plan, cvec *block) { inner_passes(plan, block, TO_X); }
FUNCTION void block_to_k(const Plan *plan, cvec *block) { inner_passes(plan, block, TO_K); }

/* The outer pass towards x of q, in place, and of dq/dx. `k` is signed, in the order of q. */
FUNCTION void outer_to_x(const Plan *plan, const real *k, cvec *q, cvec *dq_dx) {
    const int pitch = plan->pitch, block = plan->block;
    const real *twiddle = plan->twiddle;
    for (int j = 0; j < block; j++) {
        cvec v[8], d[8];
        UNROLL for (int r = 0; r < BLOCKS; r++) v[r] = q[j + r * pitch];
        UNROLL for (int r = 0; r < BLOCKS; r++)
            d[r] = (cvec){-k[j + r * pitch] * v[r].im, k[j + r * pitch] * v[r].re};
        butterfly(v, BLOCKS, TO_X);
        UNROLL for (int r = 0; r < BLOCKS; r++)
            q[j + r * pitch] = r ? rotate(v[r], twiddle + 2 * r * j, TO_X) : v[r];
        butterfly(d, BLOCKS, TO_X);
        UNROLL for (int r = 0; r < BLOCKS; r++)
            dq_dx[j + r * pitch] = r ? rotate(d[r], twiddle + 2 * r * j, TO_X) : d[r];
    }
}

/* The outer pass towards k of a + d(flux)/dx, left in a. */
FUNCTION void outer_to_k(const Plan *plan, const real *k, cvec *a, const cvec *flux) {
    const int pitch = plan->pitch, block = plan->block;
    const real *twiddle = plan->twiddle;
    for (int j = 0; j < block; j++) {
        cvec v[8], f[8];
        UNROLL for (int r = 0; r < BLOCKS; r++)
            v[r] = r ? rotate(a[j + r * pitch], twiddle + 2 * r * j, TO_K) : a[j];
        butterfly(v, BLOCKS, TO_K);
        UNROLL for (int r = 0; r < BLOCKS; r++)
            f[r] = r ? rotate(flux[j + r * pitch], twiddle + 2 * r * j, TO_K) : flux[j];
        butterfly(f, BLOCKS, TO_K);
        UNROLL for (int r = 0; r < BLOCKS; r++)
            a[j + r * pitch] = add_i(v[r], scale(k[j + r * pitch], f[r]), 1);
    }
}
