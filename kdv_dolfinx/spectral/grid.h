/* The arrays of a grid, and the way of two solutions' modes to its points and back. */
#include <string.h>

#define ORDER 5 /* of the predictor; 4 gives a worse estimate, and 6 is stable for shorter steps */
#define TERMS (ORDER + 2)

enum { ANSWER, CHECK, SOLUTIONS };

typedef struct {
    number value, difference[ORDER + 1];
    number explicit_part; /* of the next value */
    number defect;      /* N's extrapolation to the step's end; after `evaluate`, N less that */
} Solution;

typedef struct { /* what every step needs of four modes */
    number phase;
    Solution solution[SOLUTIONS];
    number taken; /* from the answer by the damping, and carried on by the linear terms */
    real peak, unused; /* the largest squared size of a damped mode */
    number next_phase, turn, propagator[SOLUTIONS], weight[TERMS];
} Block;

typedef struct { /* what only some steps need */
    number symbol, carrier;
    real jacobian, risk; /* the share of a free wave that N can change */
    real blind_risk, unused;
    number phi[TERMS + 1];
} Spectrum;

typedef struct { void (*execute)(void *); void *plan; } Transform;

typedef struct { /* Sizes and arrays. kernel.py mirrors this. */
    int64_t branches, inputs, outputs, blocks, active_modes, points, stride;
    int64_t is_paired; /* the two solutions are the parts of one complex transform */
    Block *block; /* by branch and block, as is the next */
    Spectrum *spectrum;
    number *to_input; /* by branch, block, input and solution */
    number *to_rate;  /* by branch, block, output and solution */
    number *coupling; /* by branch, block and branch: linear terms that stay explicit, if any */
    double *response; /* by output and mode: the squared size of u that a unit of it drives */
    double *input_modes, *input_values, *output_values, *output_modes, *numbers, *profiles;
    void (*pointwise)(int64_t, double, const double *, const double *, const double *, double *);
    Transform backward, forward;
    int64_t *damped_blocks; /* their number, and then their places */
} Grid;

typedef struct { number of[SOLUTIONS]; } Pair;

/* A row has room for both solutions: one after the other, or as the modes k >= 0 and k < 0. */
INLINE double *ahead(const Grid *g, double *modes, int64_t row, int64_t b)
{ return modes + 2 * (row * SOLUTIONS * g->stride + b * WIDTH); }
INLINE double *behind(const Grid *g, double *modes, int64_t row, int64_t b)
{
    return ahead(g, modes, row, 0)
           + 2 * (g->is_paired ? g->points + 1 - (b + 1) * WIDTH : g->stride + b * WIDTH);
}

INLINE number mirrored(number a)
{
    return (number){{a.re[3], a.re[2], a.re[1], a.re[0]},
                    -(real){a.im[3], a.im[2], a.im[1], a.im[0]}};
}

/* Add a branch's part to the inputs. With a paired transform the check's factors hold an i. */
INLINE void spread(const Grid *g, int64_t branch, int64_t b, Pair u)
{
    const number *factor = g->to_input + (branch * g->blocks + b) * g->inputs * SOLUTIONS;
    for (int64_t i = 0; i < g->inputs; i++, factor += SOLUTIONS) {
        number answer = times(factor[ANSWER], u.of[ANSWER]),
               check = times(factor[CHECK], u.of[CHECK]);
        number first = g->is_paired ? plus(answer, check) : answer;
        number second = g->is_paired ? mirrored(minus(answer, check)) : check;
        double *one = ahead(g, g->input_modes, i, b), *other = behind(g, g->input_modes, i, b);
        scatter(one, branch ? plus(gathered(one), first) : first);
        scatter(other, branch ? plus(gathered(other), second) : second);
    }
}

/* An output's modes. With a paired transform they are doubled, and the check's hold an i. */
INLINE Pair output(const Grid *g, int64_t o, int64_t b)
{
    number first = gathered(ahead(g, g->output_modes, o, b));
    number second = gathered(behind(g, g->output_modes, o, b));
    if (!g->is_paired) return (Pair){{first, second}};
    return (Pair){{plus(first, mirrored(second)), minus(first, mirrored(second))}};
}

/* From the inputs' modes to the outputs'. */
static void transform(const Grid *g, double time)
{
    for (int64_t i = 0; i < g->inputs; i++) {
        double *gap = ahead(g, g->input_modes, i, g->blocks),
               *second = behind(g, g->input_modes, i, 0);
        double *end = g->is_paired ? behind(g, g->input_modes, i, g->blocks - 1) : second;
        memset(gap, 0, (end - gap) * sizeof *gap);
        if (!g->is_paired) memset(second + 2 * WIDTH * g->blocks, 0, (end - gap) * sizeof *gap);
    }
    if (g->inputs) g->backward.execute(g->backward.plan);
    g->pointwise(SOLUTIONS * g->points, time, g->numbers, g->profiles, g->input_values,
                 g->output_values);
    if (g->outputs) g->forward.execute(g->forward.plan);
    for (int64_t o = 0; g->is_paired && o < g->outputs; o++) { /* mode 0 is its own mirror image */
        double *modes = ahead(g, g->output_modes, o, 0);
        memcpy(modes + 2 * g->points, modes, 2 * sizeof *modes);
    }
}

/* The usual grid, with its sizes as constants for the compiler. */
INLINE int is_plain(const Grid *g) { return g->branches == 1 && g->inputs == 1 && g->outputs == 1; }
INLINE Grid plain(Grid g) { g.branches = g.inputs = g.outputs = 1, g.coupling = 0; return g; }
