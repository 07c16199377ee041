/* Fourier transforms in place, for products on a grid.
 *
 * Such products need the points in no order, and the steps keep real and imaginary parts apart. So
 * Cooley and Tukey's passes combine whole blocks, a last one combines each block's lanes, and nothing
 * is ever sorted. `sign` is 1 from the modes to the points, and -1 for the reverse, which is unscaled.
 */

typedef struct { /* fft.py makes this */
    int64_t points;
    const int64_t *radices;
    const double *roots;    /* of unity, one for each block */
    const number *twiddles; /* before the pass over the lanes */
    const double *shifts;   /* of each mode, by half a cell */
} Transform;

#define PI 3.14159265358979323846

INLINE number turned(number a, double re, double im)
{ return (number){a.re * re - a.im * im, a.re * im + a.im * re}; }

/* The transform of 2, 4, 6 or 8 numbers, from those of the even and the odd ones. */
#define HALVED(name, radix, half) \
    INLINE void name(number *v, int sign) \
    { \
        number even[radix / 2], odd[radix / 2]; \
        UNROLLED for (int q = 0; q < radix / 2; q++) { \
            even[q] = v[2 * q]; \
            odd[q] = v[2 * q + 1]; \
        } \
        half(even, sign); \
        half(odd, sign); \
        UNROLLED for (int q = 0; q < radix / 2; q++) { \
            number term = odd[q]; \
            if (4 * q == radix) term = scaled(times_i(term), sign); \
            else if (q) term = turned(term, cos(2 * PI * q / radix), sign * sin(2 * PI * q / radix)); \
            v[q] = plus(even[q], term); \
            v[q + radix / 2] = minus(even[q], term); \
        } \
    }
INLINE void of_one(number *v, int sign) {}
HALVED(of_two, 2, of_one)
HALVED(of_four, 4, of_two)
HALVED(of_eight, 8, of_four)

INLINE void of_odd(number *v, int radix, int sign)
{
    number first = v[0], sums[4], differences[4];
    UNROLLED for (int q = 1; q <= radix / 2; q++) {
        sums[q] = plus(v[q], v[radix - q]);
        differences[q] = times_i(minus(v[q], v[radix - q]));
        v[0] = plus(v[0], sums[q]);
    }
    UNROLLED for (int p = 1; p <= radix / 2; p++) {
        number even = first;
        number odd = scaled(differences[1], sign * sin(2 * PI * p / radix));
        UNROLLED for (int q = 1; q <= radix / 2; q++) {
            even = plus(even, scaled(sums[q], cos(2 * PI * p * q / radix)));
            if (q > 1) odd = plus(odd, scaled(differences[q], sign * sin(2 * PI * p * q / radix)));
        }
        v[p] = plus(even, odd);
        v[radix - p] = minus(even, odd);
    }
}

INLINE void of_three(number *v, int sign) { of_odd(v, 3, sign); }
HALVED(of_six, 6, of_three)

INLINE void butterfly(number *v, int radix, int sign)
{
    if (radix == 8) of_eight(v, sign);
    else if (radix == 6) of_six(v, sign);
    else if (radix == 4) of_four(v, sign);
    else if (radix == 2) of_two(v, sign);
    else of_odd(v, radix, sign);
}

/* A pass of radix 2 over the lanes that lie `span` apart. */
INLINE number lane_pass(number a, int span, int sign)
{
#define SIGN(l) (l & span ? -1 : 1)
#define COS(l) (l & span ? cos(PI * (l % span) / span) : 1)
#define SIN(l) (l & span ? sign * sin(PI * (l % span) / span) : 0)
    const number twiddle = {EACH_LANE(COS), EACH_LANE(SIN)};
    if (sign < 0 && span > 1) a = times(a, twiddle);
    a = plus((number){swapped(a.re, span), swapped(a.im, span)}, weighted(a, EACH_LANE(SIGN)));
    return sign > 0 && span > 1 ? times(a, twiddle) : a;
}

/* Combine `radix` parts of so many blocks each; `stride` leads from one root to the next. */
INLINE void pass(const Transform *t, number *a, int64_t part, int64_t stride, int radix, int sign)
{
    for (int64_t j = 0; j < part; j++) {
        number v[8];
        UNROLLED for (int q = 0; q < radix; q++) v[q] = a[j + q * part];
        if (sign > 0) butterfly(v, radix, sign);
        UNROLLED for (int q = 1; q < radix; q++) {
            const double *root = t->roots + 2 * j * q * stride;
            v[q] = sign > 0 ? turned(v[q], root[0], root[1]) : turned(v[q], root[0], -root[1]);
        }
        if (sign < 0) butterfly(v, radix, sign);
        UNROLLED for (int q = 0; q < radix; q++) a[j + q * part] = v[q];
    }
}

/* The pass over neighbouring blocks, with that over their lanes. */
INLINE void last_pass(const number *twiddles, number *a, int64_t count, int radix, int sign)
{
    for (int64_t j = 0; j < count; j += radix) {
        number v[8];
        UNROLLED for (int q = 0; q < radix; q++) v[q] = a[j + q];
        if (sign > 0) {
            butterfly(v, radix, sign);
            UNROLLED for (int q = 0; q < radix; q++) v[q] = times(v[q], twiddles[j + q]);
        }
        UNROLLED for (int span = 1; span < WIDTH; span *= 2)
            UNROLLED for (int q = 0; q < radix; q++)
                v[q] = lane_pass(v[q], sign > 0 ? WIDTH / 2 / span : span, sign);
        if (sign < 0) {
            UNROLLED for (int q = 0; q < radix; q++) v[q] = times(v[q], conjugate(twiddles[j + q]));
            butterfly(v, radix, sign);
        }
        UNROLLED for (int q = 0; q < radix; q++) a[j + q] = v[q];
    }
}

/* Each radix gets its own code. */
#define WITH_RADIX(radix, call) \
    switch (radix) { \
    case 2: { enum { RADIX = 2 }; call; break; } \
    case 3: { enum { RADIX = 3 }; call; break; } \
    case 4: { enum { RADIX = 4 }; call; break; } \
    case 5: { enum { RADIX = 5 }; call; break; } \
    case 6: { enum { RADIX = 6 }; call; break; } \
    case 7: { enum { RADIX = 7 }; call; break; } \
    default: { enum { RADIX = 8 }; call; } \
    }

/* Transform `count` blocks from `first` on, depth first so that they stay in the cache. */
#define RECURSION(name, sign) \
    static void name(const Transform *t, number *a, int64_t first, int64_t count, int64_t stride, \
                     const int64_t *radix) \
    { \
        const int64_t part = count / *radix; \
        if (sign > 0) WITH_RADIX(*radix, pass(t, a + first, part, stride, RADIX, sign)) \
        if (part == radix[1]) \
            WITH_RADIX(part, last_pass(t->twiddles + first, a + first, count, RADIX, sign)) \
        else \
            for (int64_t q = 0; q < *radix; q++) \
                name(t, a, first + q * part, part, stride * *radix, radix + 1); \
        if (sign < 0) WITH_RADIX(*radix, pass(t, a + first, part, stride, RADIX, sign)) \
    }
RECURSION(to_points, 1)
RECURSION(to_modes, -1)
