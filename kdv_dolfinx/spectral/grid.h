/* The arrays of a grid, and the way of two solutions' modes to its points and back. */
#include <complex.h>
#include <string.h>

enum { ANSWER, CHECK, SOLUTIONS };

typedef struct {
    number value, difference[ORDER + 1];
    number explicit_part; /* of the next value */
    number defect;        /* N's extrapolation to the step's end; after `evaluate`, N less that */
} Solution;

typedef struct { /* what every step needs of WIDTH modes; the state is all before `next_phase` */
    number phase;
    Solution solution[SOLUTIONS];
    number taken;      /* from the answer by the damping, and carried on by the linear terms */
    real peak, unused; /* the largest squared size of a damped mode */
    number next_phase, turn, propagator[SOLUTIONS], weight[TERMS];
    real padding; /* a size of 4 kB would put all blocks in the same sets of the cache */
} Block;

typedef struct { /* what only some steps need */
    number symbol, carrier;
    real jacobian, risk; /* the share of a free wave that N can change */
    real blind_risk, kept[SOLUTIONS]; /* the second by the damping, in a step */
    number phi[TERMS + 1];
} Spectrum;

typedef struct { /* modes that neither solution keeps */
    number symbol;
    real frame_frequency, squared_gain; /* the gain leads from an output to their rates */
} Lost;

typedef void Pointwise(int64_t, double, const double *, const double *, const number *, number *);

typedef struct {
    int64_t branches, inputs, outputs, points, active_modes, modes;
    int64_t blocks; /* that hold the modes; the lanes beyond them stay zero */
    Block *block;   /* by branch and block, as is the next */
    Spectrum *spectrum;
    number *to_input; /* by branch, block, input and solution */
    number *to_rate;  /* by branch, block, output and solution */
    number *coupling; /* by branch, block and branch: linear terms that stay explicit, if any */
    Lost *lost;       /* by branch, output and block */
    number *input_rows, *output_rows; /* the answer is their real part, and the check the other */
    number *opposite; /* by input and block, and one more: the conjugates of the modes -k */
    int64_t *damped_blocks; /* their number, and then their places */
    double duration, largest_rate; /* the second is of N */
    const double *numbers, *profiles;
    const double complex *vectors; /* by field, branch and `count` modes, unless fields are branches */
    int64_t count;
    Pointwise *pointwise;
    Transform transform;
} Grid;

typedef struct { number of[SOLUTIONS]; } Pair;

INLINE int64_t row_blocks(const Grid *g) { return (uint64_t)g->points / WIDTH; }
INLINE int64_t half_blocks(const Grid *g) { return row_blocks(g) / 2 + 1; }

/* Write a block, numbered over all branches, to an array by slot, branch and mode. */
static void store(const Grid *g, double *modes, int64_t slot, int64_t b, number value)
{
    int64_t row = slot * g->branches + b / g->blocks;
    int64_t first = b % g->blocks * WIDTH;
    scatter(modes + 2 * (row * g->modes + first), value, g->modes - first);
}

/* The conjugates of two neighbouring blocks' modes, from the first of `next` backward. */
INLINE number mirrored(number a, number next)
{
    return (number){MIRRORED(a.re, next.re), -MIRRORED(a.im, next.im)};
}

/* Add a branch's part to the inputs. The check's factors hold an i. */
INLINE void spread(const Grid *g, int64_t branch, int64_t b, Pair u)
{
    const number *factor = g->to_input + (branch * g->blocks + b) * g->inputs * SOLUTIONS;
    for (int64_t i = 0; i < g->inputs; i++, factor += SOLUTIONS) {
        number answer = times(factor[ANSWER], u.of[ANSWER]);
        number check = times(factor[CHECK], u.of[CHECK]);
        number *ahead = g->input_rows + i * row_blocks(g) + b;
        number *behind = g->opposite + i * (g->blocks + 1) + b;
        *ahead = branch ? plus(*ahead, plus(answer, check)) : plus(answer, check);
        *behind = branch ? plus(*behind, minus(answer, check)) : minus(answer, check);
    }
}

/* Twice an output's modes. The check's hold an i. */
INLINE Pair output(const Grid *g, int64_t o, int64_t b)
{
    const int64_t count = row_blocks(g);
    const number *row = g->output_rows + o * count;
    number behind = mirrored(row[count - 1 - b], row[b ? count - b : 0]);
    return (Pair){{plus(row[b], behind), minus(row[b], behind)}};
}

/* From the inputs' modes to the outputs'. */
static void transform(const Grid *g, double time)
{
    const Transform *t = &g->transform;
    const int64_t count = row_blocks(g);
    const int64_t blocks = g->blocks;
    for (int64_t i = 0; i < g->inputs; i++) {
        number *row = g->input_rows + i * count;
        const number *opposite = g->opposite + i * (blocks + 1);
        memset(row + blocks, 0, (count - 2 * blocks) * sizeof *row);
        for (int64_t b = 0; b < blocks; b++)
            row[count - 1 - b] = mirrored(opposite[b], opposite[b + 1]);
        to_points(t, row, 0, count, 1, t->radices);
    }
    g->pointwise(SOLUTIONS * g->points, time, g->numbers, g->profiles, g->input_rows,
                 g->output_rows);
    for (int64_t o = 0; o < g->outputs; o++)
        to_modes(t, g->output_rows + o * count, 0, count, 1, t->radices);
}

INLINE int is_plain(const Grid *g) { return g->branches == 1 && g->inputs == 1 && g->outputs == 1; }

/* Copy such a grid, so that the compiler knows those sizes. */
INLINE const Grid *plain(Grid *copy, const Grid *g)
{
    *copy = *g;
    copy->branches = copy->inputs = copy->outputs = 1;
    copy->coupling = 0;
    return copy;
}
