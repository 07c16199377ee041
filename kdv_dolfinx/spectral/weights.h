/* The coefficients of a step, and the damping of the modes that it does not resolve. */

/* A mode that turns against its carrier by more than RESOLVED_TURN in a step would grow slowly, by
 * a multiple of (step * jacobian)^2 in each. DAMPING outweighs it, in full from UNRESOLVED_TURN. */
#define RESOLVED_TURN 1.2
#define UNRESOLVED_TURN 2.2
#define FADING_TURN 6.0 /* beyond it the weights, and with them the growth, fall as 1 / turn */
#define DAMPING 10.0
#define MOST_DAMPING 0.3
#define DAMPING_WEIGHT 3.0 /* of what it takes from a step, which adds up, beside other errors */
/* Below that it still grows, by up to SLOW_GROWTH (step * jacobian)^2 turn^3. That is damped where
 * the whole run would add it up to more than the exponent HARMLESS_GROWTH. */
#define SLOW_GROWTH 0.2
#define HARMLESS_GROWTH 5.0
#define SLOW_RATIO 5.0 /* of the answer's damping to the check's, so that 1.5 distances cover its harm */
/* From SEEN_TURN to BLIND_TURN both solutions cease to feel what N does to a free wave. */
#define SEEN_TURN 3.5
#define BLIND_TURN 5.0

typedef struct { /* the coefficients of one step */
    int order;
    double step, beta[TERMS], polynomial[TERMS][TERMS];
} Formula;

/* `age[i]` is how long ago the value of N before the last i was taken. */
static void set_formula(Formula *restrict f, int order, double step, const double *restrict age)
{
    f->order = order;
    f->step = f->polynomial[0][0] = step;
    f->beta[0] = 1;
    UNROLLED for (int j = 1; j < TERMS; j++) {
        double span = step + age[j - 1];
        double over_span = (j <= order + 1) / span;
        const double *last = f->polynomial[j - 1];
        f->beta[j] = j <= order ? f->beta[j - 1] * (span / age[j]) : 1;
        /* The step times Newton's basis, in powers s^m / m! of the fraction s of the step. */
        UNROLLED for (int m = 1; m <= j; m++)
            f->polynomial[j][m] = (last[m] * age[j - 1] + m * step * last[m - 1]) * over_span;
    }
}

/* The weights of all differences; those beyond the formula's order are zero. */
INLINE void combine(const Formula *restrict f, const number *restrict phi, number *restrict weights)
{
    UNROLLED for (int j = 0; j < TERMS; j++) {
        number sum = scaled(phi[j + 1], f->polynomial[j][j]);
        UNROLLED for (int m = 1; m < j; m++) sum = plus(sum, scaled(phi[m + 1], f->polynomial[j][m]));
        weights[j] = sum;
    }
}

static void set_weights(const Grid *g, const Formula *f, int is_new_step)
{
    if (is_new_step) g->damped_blocks[0] = 0;
    for (int64_t b = 0; b < g->branches * g->blocks; b++) {
        Block *block = g->block + b;
        Spectrum *s = g->spectrum + b;
        if (is_new_step) {
            number z = scaled(minus(s->symbol, s->carrier), f->step);
            phi_functions(z, s->phi);
            block->turn = exponential(scaled(s->carrier, f->step));
            real turn = absolute(z.im);
            real onset = clipped((turn - RESOLVED_TURN) / (UNRESOLVED_TURN - RESOLVED_TURN), 1);
            real pull = f->step * s->jacobian * clipped(FADING_TURN / turn, 1);
            real slow_turn = clipped(turn, RESOLVED_TURN);
            real slow = SLOW_GROWTH * pull * pull * slow_turn * slow_turn * slow_turn;
            slow = clipped(slow - HARMLESS_GROWTH * f->step / g->duration, MOST_DAMPING / SLOW_RATIO);
            s->blind_risk = s->risk * clipped((turn - SEEN_TURN) / (BLIND_TURN - SEEN_TURN), 1);
            real loss = clipped(DAMPING * pull * pull * onset * onset, MOST_DAMPING);
            real kept = 1 - loss;
            /* The answer is damped more, so that the check measures the harm. */
            s->kept[CHECK] = kept * (1 - slow);
            s->kept[ANSWER] = kept * kept * kept * (1 - SLOW_RATIO * slow);
            for (int which = 0; which < SOLUTIONS; which++)
                block->propagator[which] = weighted(s->phi[0], s->kept[which]);
            if (total(loss + slow + squared(block->taken)) > 0)
                g->damped_blocks[++g->damped_blocks[0]] = b;
        }
        combine(f, s->phi, block->weight);
    }
}

/* What the damping will take from the answer in a step, on the scale of the neglected term. */
static double damped(const Grid *g)
{
    real sum = {0};
    for (const Block *b = g->block; b < g->block + g->branches * g->blocks; b++)
        sum += squared(minus(b->propagator[CHECK], b->propagator[ANSWER]))
               * squared(b->solution->value);
    return DAMPING_WEIGHT * sqrt(total(sum));
}

/* The most that N may have changed in modes where neither solution would show it. */
static double at_risk(const Grid *g)
{
    real sum = {0};
    for (int64_t b = 0; b < g->branches * g->blocks; b++) {
        real risk = g->spectrum[b].blind_risk;
        sum += 2 * risk * risk * squared(g->block[b].solution[ANSWER].value);
    }
    return sqrt(total(sum));
}

/* Modes that are damped away in both solutions would leave no trace in their difference. */
static void follow_damping(const Grid *g)
{
    for (int64_t i = 1; i <= g->damped_blocks[0]; i++) {
        Block *block = g->block + g->damped_blocks[i];
        number undamped = g->spectrum[g->damped_blocks[i]].phi[0];
        number loss =
            times(minus(undamped, block->propagator[ANSWER]), block->solution[ANSWER].value);
        real size = squared(block->solution[ANSWER].value);
        block->taken = plus_product(loss, undamped, block->taken);
        block->peak = either((mask)(size > block->peak), size, block->peak);
    }
}

/* The squared size of what the damping took. Beyond a mode's peak it was the step's own noise. */
INLINE real taken(const Block *block)
{ return either((mask)(squared(block->taken) < block->peak), squared(block->taken), block->peak); }
