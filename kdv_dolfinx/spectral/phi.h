/* Complex arithmetic on four modes at once, and the phi-functions of exponential integrators. */
#include <math.h>
#include <stdint.h>

#define WIDTH 4
#define TAYLOR_RADIUS 1.0 /* below it the recurrence for phi cancels */
#define TAYLOR_DEGREE 18  /* 1 / 19! is below round-off */

typedef double real __attribute__((vector_size(8 * WIDTH), aligned(8)));
typedef int64_t mask __attribute__((vector_size(8 * WIDTH), aligned(8)));
typedef struct { real re, im; } number;

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

static const number zero;

INLINE number plus(number a, number b) { return (number){a.re + b.re, a.im + b.im}; }
INLINE number minus(number a, number b) { return (number){a.re - b.re, a.im - b.im}; }
INLINE number shifted(number a, double b) { return (number){a.re + b, a.im}; }
INLINE number scaled(number a, double b) { return (number){a.re * b, a.im * b}; }
INLINE number conjugate(number a) { return (number){a.re, -a.im}; }
INLINE real squared(number a) { return a.re * a.re + a.im * a.im; }
INLINE double total(real a) { return a[0] + a[1] + a[2] + a[3]; }
INLINE number times(number a, number b)
{ return (number){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE number plus_product(number c, number a, number b)
{ return (number){c.re + a.re * b.re - a.im * b.im, c.im + a.re * b.im + a.im * b.re}; }
INLINE real either(mask first, real a, real b)
{ return (real)((first & (mask)a) | (~first & (mask)b)); }
INLINE real clipped(real a, double most) /* to [0, most] */
{ return either((mask)(a > most), zero.re + most, either((mask)(a > 0), a, zero.re)); }

/* From and to the layout of NumPy and FFTW, in which real and imaginary parts alternate. */
INLINE number gathered(const double *z)
{ return (number){{z[0], z[2], z[4], z[6]}, {z[1], z[3], z[5], z[7]}}; }
INLINE void scatter(double *z, number a)
{
    *(real *)z = (real){a.re[0], a.im[0], a.re[1], a.im[1]};
    *(real *)(z + WIDTH) = (real){a.re[2], a.im[2], a.re[3], a.im[3]};
}

static const double over_factorial[TAYLOR_DEGREE + 1] = {
    1, 1, 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320, 1. / 362880,
    1. / 3628800, 1. / 39916800, 1. / 479001600, 1. / 6227020800, 1. / 87178291200,
    1. / 1307674368000, 1. / 20922789888000, 1. / 355687428096000, 1. / 6402373705728000};

INLINE double largest_square(number z)
{
    real size = squared(z);
    double a = size[0] > size[1] ? size[0] : size[1], b = size[2] > size[3] ? size[2] : size[3];
    return a > b ? a : b;
}

/* By scaling and squaring, whose error of |z| round-offs is the exponential's own condition. */
INLINE number exponential(number z)
{
    const int degree = 10;
    const double radius = 0.125;
    int squarings = 0;
    double scale = 1;
    for (double size = largest_square(z); size > radius * radius && size < INFINITY; size /= 4)
        squarings++, scale /= 2;
    z = scaled(z, scale);
    number excess = scaled(z, over_factorial[degree]); /* e^z - 1, which keeps its digits */
    for (int m = degree - 1; m > 0; m--)
        excess = times(z, shifted(excess, over_factorial[m]));
    while (squarings--)
        excess = times(excess, shifted(excess, 2));
    return shifted(excess, 1);
}

/* phi[m] is the sum of z^j / (j + m)! over j, for m from 0 to `top`. */
INLINE void phi_functions(number z, int top, number *phi)
{
    mask is_small = (mask)(squared(z) <= TAYLOR_RADIUS * TAYLOR_RADIUS);
    if (is_small[0] | is_small[1] | is_small[2] | is_small[3]) {
        number sum = shifted(zero, over_factorial[TAYLOR_DEGREE]);
        for (int m = TAYLOR_DEGREE - 1; m >= 0; m--) {
            sum = shifted(times(z, sum), over_factorial[m]);
            if (m <= top) phi[m] = sum;
        }
    }
    if (is_small[0] & is_small[1] & is_small[2] & is_small[3]) return;
    number inverse = {z.re / squared(z), -z.im / squared(z)}, value = exponential(z);
    for (int m = 0; m <= top; m++) {
        phi[m].re = either(is_small, phi[m].re, value.re);
        phi[m].im = either(is_small, phi[m].im, value.im);
        value = times(shifted(value, -over_factorial[m]), inverse);
    }
}
