/* Complex arithmetic on as many modes at once as the processor's vectors hold. */
#include <math.h>
#include <stdint.h>

#ifdef __AVX512F__
#define WIDTH 8
#define EACH_LANE(f) (real){f(0), f(1), f(2), f(3), f(4), f(5), f(6), f(7)}
#define MIRRORED(a, next) SHUFFLED(a, next, 8, 7, 6, 5, 4, 3, 2, 1)
#else
#define WIDTH 4
#define EACH_LANE(f) (real){f(0), f(1), f(2), f(3)}
#define MIRRORED(a, next) SHUFFLED(a, next, 4, 3, 2, 1)
#endif
#ifdef __clang__
#define SHUFFLED __builtin_shufflevector
#else
#define SHUFFLED(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 18")

typedef double real __attribute__((vector_size(8 * WIDTH), aligned(8)));
typedef int64_t mask __attribute__((vector_size(8 * WIDTH), aligned(8)));
typedef struct { real re, im; } number;

const int64_t width = WIDTH;
static const number zero;

/* As fmin and fmax, which would be calls. */
INLINE double smaller(double a, double b) { return a < b || b != b ? a : b; }
INLINE double larger(double a, double b) { return a > b || b != b ? a : b; }
INLINE double square(double a) { return a * a; }

INLINE number plus(number a, number b) { return (number){a.re + b.re, a.im + b.im}; }
INLINE number minus(number a, number b) { return (number){a.re - b.re, a.im - b.im}; }
INLINE number shifted(number a, double b) { return (number){a.re + b, a.im}; }
INLINE number scaled(number a, double b) { return (number){a.re * b, a.im * b}; }
INLINE number weighted(number a, real b) { return (number){a.re * b, a.im * b}; }
INLINE number conjugate(number a) { return (number){a.re, -a.im}; }
INLINE number times_i(number a) { return (number){-a.im, a.re}; }
INLINE real squared(number a) { return a.re * a.re + a.im * a.im; }
INLINE number times(number a, number b)
{ return (number){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
INLINE number plus_product(number c, number a, number b) { return plus(c, times(a, b)); }
INLINE real either(mask first, real a, real b)
{ return (real)((first & (mask)a) | (~first & (mask)b)); }
INLINE real clipped(real a, double most) /* to [0, most] */
{ return either((mask)(a > most), zero.re + most, either((mask)(a > 0), a, zero.re)); }
INLINE real absolute(real a) { return either((mask)(a < 0), -a, a); }

INLINE real root(real a)
{
    for (int l = 0; l < WIDTH; l++) a[l] = sqrt(a[l]);
    return a;
}

/* Each lane changed with the one whose number differs by the bit `span`. */
INLINE real swapped(real a, int span)
{
#define LANE(l) a[l ^ span]
    return EACH_LANE(LANE);
#undef LANE
}

INLINE double total(real a)
{
    UNROLLED for (int span = WIDTH / 2; span; span /= 2) a += swapped(a, span);
    return a[0];
}

INLINE double largest(real a)
{
    UNROLLED for (int span = WIDTH / 2; span; span /= 2)
        a = either((mask)(a > swapped(a, span)), a, swapped(a, span));
    return a[0];
}

/* The numbers of a block's modes, and 1 for those of them that lie below a limit. */
INLINE real modes_of(int64_t block) { return EACH_LANE() + (double)(block * WIDTH); }
INLINE real below(int64_t block, int64_t limit) { return clipped((double)limit - modes_of(block), 1); }

/* From and to NumPy's layout, in which real and imaginary parts alternate. */
INLINE number gathered(const double *z)
{
#define RE(l) z[2 * l]
#define IM(l) z[2 * l + 1]
    return (number){EACH_LANE(RE), EACH_LANE(IM)};
}

INLINE void scatter(double *z, number a, int64_t count)
{
    for (int l = 0; l < WIDTH && l < count; l++) {
        z[2 * l] = a.re[l];
        z[2 * l + 1] = a.im[l];
    }
}
