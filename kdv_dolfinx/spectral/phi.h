/* The phi-functions of exponential integrators. */

#define ORDER 5 /* of the predictor; 4 gives a worse estimate, and 6 is stable for shorter steps */
#define TERMS (ORDER + 2)
#define TAYLOR_RADIUS 1.0 /* below it the recurrence for phi cancels */
#define TAYLOR_DEGREE 18  /* 1 / 19! is below round-off */

static const double over_factorial[TAYLOR_DEGREE + 1] = {
    1, 1, 1. / 2, 1. / 6, 1. / 24, 1. / 120, 1. / 720, 1. / 5040, 1. / 40320, 1. / 362880,
    1. / 3628800, 1. / 39916800, 1. / 479001600, 1. / 6227020800, 1. / 87178291200,
    1. / 1307674368000, 1. / 20922789888000, 1. / 355687428096000, 1. / 6402373705728000};

/* By scaling and squaring, whose error of |z| round-offs is the exponential's own condition. */
INLINE number exponential(number z)
{
    const int degree = 10;
    const double radius = 0.125;
    int squarings = 0;
    double scale = 1;
    for (double size = largest(squared(z)); size > radius * radius && size < INFINITY; size /= 4) {
        squarings++;
        scale /= 2;
    }
    z = scaled(z, scale);
    number excess = scaled(z, over_factorial[degree]); /* e^z - 1, which keeps its digits */
    UNROLLED for (int m = degree - 1; m > 0; m--)
        excess = times(z, shifted(excess, over_factorial[m]));
    while (squarings--)
        excess = times(excess, shifted(excess, 2));
    return shifted(excess, 1);
}

/* phi[m] is the sum of z^j / (j + m)! over j, for m from 0 to TERMS. */
static void phi_functions(number z, number *phi)
{
    mask is_small = (mask)(squared(z) <= TAYLOR_RADIUS * TAYLOR_RADIUS);
    double small_lanes = total(either(is_small, zero.re + 1, zero.re));
    if (small_lanes > 0) {
        number sum = shifted(zero, over_factorial[TAYLOR_DEGREE]);
        UNROLLED for (int m = TAYLOR_DEGREE - 1; m >= 0; m--) {
            sum = shifted(times(z, sum), over_factorial[m]);
            if (m <= TERMS) phi[m] = sum;
        }
    }
    if (small_lanes == WIDTH) return;
    number inverse = {z.re / squared(z), -z.im / squared(z)};
    number value = exponential(z);
    UNROLLED for (int m = 0; m <= TERMS; m++) {
        phi[m].re = either(is_small, phi[m].re, value.re);
        phi[m].im = either(is_small, phi[m].im, value.im);
        value = times(shifted(value, -over_factorial[m]), inverse);
    }
}
