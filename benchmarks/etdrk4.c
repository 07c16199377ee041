/* The steps of fourier.py in C. `transform` is fftw_execute, and its plans join modes and values. */
#include <stdint.h>

typedef struct { double re, im; } number;

static inline number plus(number a, number b) { return (number){a.re + b.re, a.im + b.im}; }
static inline number minus(number a, number b) { return (number){a.re - b.re, a.im - b.im}; }
static inline number times(number a, number b)
{ return (number){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }

/* A chained assignment of structures would go through memory, and stall the vector loads. */
static inline void set(number *a, number *b, number value)
{
    a->re = b->re = value.re;
    a->im = b->im = value.im;
}

#define SQUARE() \
    transform(backward); \
    for (int64_t j = 0; j < points; j++) squares[j] = values[j] * values[j]; \
    transform(forward)
#define EACH_MODE _Pragma("GCC ivdep") for (int64_t k = 0; k < modes; k++)

/* `stage` is transformed to `values`, and `squares` to `n`. `work` has three rows of modes. */
void march(int64_t points, int64_t steps, void (*transform)(void *), void *backward, void *forward,
           const number *weights, number *v, number *work, number *stage, const double *values,
           double *squares, const number *n)
{
    const int64_t modes = points / 2 + 1;
    const number *half = weights, *whole = half + modes, *a21 = whole + modes, *a32 = a21 + modes,
                 *a41 = a32 + modes, *a43 = a41 + modes, *b1 = a43 + modes, *b23 = b1 + modes,
                 *b4 = b23 + modes;
    number *n1 = work, *n2 = n1 + modes, *second = n2 + modes;
    EACH_MODE stage[k] = v[k];
    while (steps--) {
        SQUARE();
        EACH_MODE {
            n1[k] = (number){n[k].re, n[k].im};
            set(stage + k, second + k, plus(times(half[k], v[k]), times(a21[k], n[k])));
        }
        SQUARE();
        EACH_MODE {
            n2[k] = (number){n[k].re, n[k].im};
            stage[k] = plus(second[k], times(a32[k], minus(n[k], n1[k])));
        }
        SQUARE();
        EACH_MODE {
            number carried = times(whole[k], v[k]);
            stage[k] = plus(carried, plus(times(a41[k], n1[k]), times(a43[k], n[k])));
            v[k] = plus(carried, plus(times(b1[k], n1[k]), times(b23[k], plus(n2[k], n[k]))));
        }
        SQUARE();
        EACH_MODE set(stage + k, v + k, plus(v[k], times(b4[k], n[k])));
    }
}
