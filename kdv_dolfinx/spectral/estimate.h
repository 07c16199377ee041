/* The error of the answer at one time: what the check shows of it, and what both share. */
#include <float.h>

#define CHECK_MODES 1.15  /* times the answer's; kernel.py mirrors this and the next two */
#define ERROR_SAFETY 1.5  /* the check has errors too, which may hide some of the answer's */
#define STEP_ROUND_OFF (0.3 * DBL_EPSILON) /* that of the propagator, which adds up */
#define FREE_WAVES 1.41   /* a wave that N drives comes with a free one of its size */
#define DATA_ROUND_OFF 3e-14
#define TINY 1e-300

typedef struct { const double *times; double *modes, *sizes; int64_t count, done; } Samples;
typedef struct { double all, active, upper_half, tail, squared_rate; } Energies;

INLINE Energies energies(const Grid *g, const double *modes)
{
    Energies sum = {0};
    for (int64_t k = 0; k < g->modes; k++) {
        double energy = 0, frequency = 0;
        for (int64_t field = 0; field < g->branches; field++) {
            const double *z = modes + 2 * (field * g->modes + k);
            const Spectrum *s = g->spectrum + field * g->blocks + k / WIDTH;
            energy += (k ? 2 : 1) * (square(z[0]) + square(z[1]));
            frequency = larger(frequency, fabs(s->symbol.im[k % WIDTH]));
        }
        sum.all += energy;
        sum.squared_rate += energy * square(frequency);
        if (k >= g->active_modes / 2) sum.upper_half += energy;
        if (k >= g->active_modes) sum.tail += energy;
        else sum.active += energy;
    }
    return sum;
}

/* `left_out`, `aliased` and `dropped` are the relative sizes of what the first modes left out of the
 * data, of what aliasing put in them, and of what coarser grids dropped since. Dissipation takes the
 * first away at the rate `data_decay`, as it does the last mode that was kept.
 *
 * Over even steps the errors that a pulse or an oscillation in t causes cancel. What is left comes
 * from the uneven ones, and is as large in the check as in the answer: that is `uneven_error`. */
static double shared_error(const Control *c, Energies answer, double time, double drift)
{
    double size = sqrt(answer.all);
    double left_out = exp(c->data_decay * time) * c->left_out * c->largest_norm;
    double round_off = STEP_ROUND_OFF * c->steps * size * (1 + time * drift)
                       + DBL_EPSILON * (time * sqrt(answer.squared_rate) + c->largest_norm);
    double relative = square(c->aliased) + square(c->dropped) + square(c->largest_risk)
                      + square(FREE_WAVES * c->largest_truncation) + square(DATA_ROUND_OFF);
    return sqrt(square(left_out) + relative * answer.all + square(round_off) + square(c->hidden)
                + square(c->uneven_error));
}

/* The error over the distance. The check errs too, the more so the slower the modes fall off. But
 * the tail moves the other modes no faster than N's largest rate. */
static double error_factor(const Grid *g, Energies answer, double distance, double time)
{
    double order = log2((answer.upper_half + TINY) / (answer.tail + TINY)) / 2 - 1;
    double extra = larger(1 / (1 - pow(CHECK_MODES, -larger(order, 1))) - ERROR_SAFETY, 0);
    double most = (1 + time * g->largest_rate) * sqrt(answer.tail);
    return ERROR_SAFETY + smaller(extra, most / (distance + TINY));
}

static void to_fields(const Grid *g, double complex *modes)
{
    double complex branches[g->branches];
    for (int64_t k = 0; k < g->modes; k++) {
        for (int64_t b = 0; b < g->branches; b++) {
            branches[b] = modes[b * g->modes + k];
            modes[b * g->modes + k] = 0;
        }
        for (int64_t row = 0; row < g->branches * g->branches; row++)
            modes[row / g->branches * g->modes + k] +=
                g->vectors[row * g->count + k] * branches[row % g->branches];
    }
}

/* Turn each sample into the fields' modes, and its check into those of the error that it shows.
 * Each row of `sizes` gets the root mean squares of the answer, of that error, and of the shared one. */
static void estimate(const Grid *g, const Control *c, const Samples *samples)
{
    double *sizes = samples->sizes;
    const double drift = drift_rate(g);
    const int64_t length = 2 * g->branches * g->modes;
    for (int64_t row = 0; g->vectors && row < SOLUTIONS * samples->done; row++)
        to_fields(g, (double complex *)(samples->modes + row * length));
    for (int64_t s = 0; s < samples->done; s++) {
        const double *modes = samples->modes + s * SOLUTIONS * length;
        double *error = samples->modes + (s * SOLUTIONS + CHECK) * length;
        for (int64_t j = 0; j < length; j++) error[j] = modes[j] - error[j];
        Energies answer = energies(g, modes);
        Energies apart = energies(g, error);
        double tail = credible(apart.tail, answer.tail);
        double distance = sqrt(apart.active + tail);
        double factor = error_factor(g, answer, distance, samples->times[s]);
        double in_tail = factor * sqrt(tail / (apart.tail + TINY));
        for (double *row = error; row < error + length; row += 2 * g->modes)
            for (int64_t j = 0; j < 2 * g->modes; j++)
                row[j] *= j < 2 * g->active_modes ? factor : in_tail;
        *sizes++ = sqrt(answer.all);
        *sizes++ = factor * distance;
        *sizes++ = ERROR_SAFETY * shared_error(c, answer, samples->times[s], drift);
    }
}
