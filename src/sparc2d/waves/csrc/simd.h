/* Vectors of W reals, through the vector extension that GCC and Clang share. */
#include <stdint.h>

#ifdef FEATURES
#define TARGET __attribute__((target(FEATURES)))
#else
#define TARGET
#endif
#define INLINE static inline __attribute__((always_inline)) TARGET
#define FUNCTION static __attribute__((noinline)) TARGET
#define UNROLL _Pragma("GCC unroll 16")

typedef REAL real;
typedef real vec __attribute__((vector_size(W * sizeof(real)), may_alias));
typedef struct { vec re, im; } cvec;

#define LANES_2(f, a) f(0, a), f(1, a)
#define LANES_4(f, a) LANES_2(f, a), f(2, a), f(3, a)
#define LANES_8(f, a) LANES_4(f, a), f(4, a), f(5, a), f(6, a), f(7, a)
#define LANES_16(f, a) \
    LANES_8(f, a), f(8, a), f(9, a), f(10, a), f(11, a), f(12, a), f(13, a), f(14, a), f(15, a)
#define PASTE(a, b) a##b
#define LANES(w) PASTE(LANES_, w)

/* Lane i of the result is lane f(i, a) of the pair (x, y). */
#ifdef __clang__
#define SHUFFLE(x, y, f, a) __builtin_shufflevector(x, y, LANES(W)(f, a))
#else
typedef __typeof__(__builtin_choose_expr(sizeof(real) == 4, (int32_t)0, (int64_t)0)) lane;
typedef lane lanes __attribute__((vector_size(sizeof(vec))));
#define SHUFFLE(x, y, f, a) __builtin_shuffle(x, y, (lanes){LANES(W)(f, a)})
#endif

#define SLIDE(i, by) ((i) + (by))
#define ZIP(i, from) ((i) % 2 * W + (i) / 2 + (from))

/* Lanes are rows: the rows m above and m below those of `here`. */
#define ABOVE(here, next, m) SHUFFLE(here, next, SLIDE, m)
#define BELOW(previous, here, m) SHUFFLE(previous, here, SLIDE, W - (m))

INLINE void transpose(vec v[W]) {
    UNROLL for (int round = 1; round < W; round *= 2) {
        vec zipped[W];
        UNROLL for (int i = 0; i < W / 2; i++) {
            zipped[2 * i] = SHUFFLE(v[i], v[i + W / 2], ZIP, 0);
            zipped[2 * i + 1] = SHUFFLE(v[i], v[i + W / 2], ZIP, W / 2);
        }
        UNROLL for (int i = 0; i < W; i++) v[i] = zipped[i];
    }
}
