/* Complex vectors, and their Fourier transforms of length 2, 3, 4, 5 and 8. */
#include <math.h>

INLINE cvec load(const cvec *from) { return (cvec){held(from->re), held(from->im)}; }
INLINE void store(cvec *to, cvec a) { to->re = a.re, to->im = a.im; }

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

INLINE cvec rotate_lanes(cvec a, cvec angle, int sign) {
    return add_i((cvec){angle.re * a.re, angle.re * a.im}, (cvec){angle.im * a.re, angle.im * a.im},
                 sign);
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
