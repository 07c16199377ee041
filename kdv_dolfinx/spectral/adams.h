/* One step of the exponential Adams method, in PEC mode, for u' = symbol u + N(u, t).
 *
 * Each mode is kept as u / phase, where phase = exp(carrier t), and it is N / phase that the method
 * takes for a polynomial in t, held as Krogh's modified divided differences. Two solutions advance
 * together. The check has more modes and a grid shifted by half a cell, and it gains an order from
 * the answer's highest differences, so it is as stable as the answer. docs/fourier.md has the rest.
 */

/* The predictor takes this share of its first omitted term, with the wrong sign. That keeps its
 * order, and raises the longest stable step from 0.12 to 0.14 over N's largest rate. */
#define LAG 0.2
/* A mode that turns against its carrier by more than RESOLVED_TURN in a step would grow slowly, by
 * a multiple of (step * jacobian)^2 in each. DAMPING outweighs it, in full from UNRESOLVED_TURN. */
#define RESOLVED_TURN 1.2
#define UNRESOLVED_TURN 2.2
#define FADING_TURN 6.0 /* beyond it the weights, and with them the growth, fall as 1 / turn */
#define DAMPING 10.0
#define MOST_DAMPING 0.3
#define DAMPING_WEIGHT 3.0 /* of what it takes from a step, which adds up, beside other errors */
/* From SEEN_TURN to BLIND_TURN both solutions cease to feel what N does to a free wave. */
#define SEEN_TURN 3.5
#define BLIND_TURN 5.0

typedef struct { /* the coefficients of one step */
    int order;
    double step, beta[TERMS], polynomial[TERMS][TERMS];
} Formula;

/* `age[i]` is how long ago the value of N before the last i was taken. */
static Formula formula(int order, double step, const double *age)
{
    Formula f = {order, step, {1}, {{1}}};
    for (int j = 1; j <= order + 1; j++) {
        double span = step + age[j - 1], *last = f.polynomial[j - 1];
        f.beta[j] = j <= order ? f.beta[j - 1] * span / age[j] : 1;
        /* Newton's basis, in powers s^m / m! of the fraction s of the step. */
        for (int m = 0; m <= j; m++)
            f.polynomial[j][m] = (last[m] * age[j - 1] + (m ? m * step * last[m - 1] : 0)) / span;
    }
    return f;
}

INLINE number weight(const Formula *f, int j, const number *phi)
{
    number sum = zero;
    for (int m = 0; m <= j; m++) sum = plus(sum, scaled(phi[m + 1], f->polynomial[j][m]));
    return scaled(sum, f->step);
}

static void set_weights(const Grid *g, const Formula *f, int is_new_step)
{
    if (is_new_step) g->damped_blocks[0] = 0;
    for (int64_t b = 0; b < g->branches * g->blocks; b++) {
        Block *block = g->block + b;
        Spectrum *s = g->spectrum + b;
        if (is_new_step) {
            number z = scaled(minus(s->symbol, s->carrier), f->step);
            phi_functions(z, f->order + 2, s->phi);
            block->turn = exponential(scaled(s->carrier, f->step));
            real turn = either((mask)(z.im < 0), -z.im, z.im);
            real onset = clipped((turn - RESOLVED_TURN) / (UNRESOLVED_TURN - RESOLVED_TURN), 1);
            real pull = f->step * s->jacobian * onset * clipped(FADING_TURN / turn, 1);
            s->blind_risk = s->risk * clipped((turn - SEEN_TURN) / (BLIND_TURN - SEEN_TURN), 1);
            real kept = 1 - clipped(DAMPING * pull * pull, MOST_DAMPING);
            /* The answer is damped thrice as much, so that the check measures the harm. */
            block->propagator[CHECK] = times(s->phi[0], (number){kept});
            block->propagator[ANSWER] = times(s->phi[0], (number){kept * kept * kept});
            if (total(pull + squared(block->taken)) > 0) g->damped_blocks[++g->damped_blocks[0]] = b;
        }
        for (int j = 0; j <= f->order + 1; j++) block->weight[j] = weight(f, j, s->phi);
    }
}

INLINE number term(const Solution *s, const Formula *f, int j)
{ return scaled(s->difference[j], f->beta[j]); }

INLINE number highest_difference(const Solution *s, const Formula *f)
{ return minus(s->surprise, term(s, f, f->order)); }

/* The predictor's last term, from a solution's highest stored difference and the answer's. */
INLINE number last_term(number own, number answers, int which)
{
    number term = scaled(own, -LAG);
    return which == CHECK ? plus(term, scaled(answers, 1 + LAG)) : term;
}

INLINE number predicted(const Block *block, const Formula *f, int which)
{
    const Solution *s = block->solution;
    number last = last_term(term(s + which, f, f->order), term(s + ANSWER, f, f->order), which);
    return times(block->next_phase, plus_product(s[which].explicit_part, block->weight[f->order], last));
}

INLINE void correct(Block *restrict block, const Formula *f)
{
    const int order = f->order;
    number last = minus(block->weight[order + 1], block->weight[order]);
    number borrowed = times(last, highest_difference(block->solution + ANSWER, f));
    UNROLLED for (int which = 0; which < SOLUTIONS; which++) {
        Solution *s = block->solution + which;
        number sum = s->surprise, value = plus_product(s->explicit_part, block->weight[order], sum);
        s->value = which == CHECK ? plus(value, borrowed) : value;
        if (order < ORDER) s->difference[order + 1] = highest_difference(s, f);
        s->difference[order] = sum;
        for (int j = order - 1; j >= 0; j--)
            s->difference[j] = sum = plus(sum, term(s, f, j));
    }
    block->phase = block->next_phase;
}

static void predict(const Grid *g, const Formula *f, int64_t branch, int64_t b)
{
    Block *restrict block = g->block + branch * g->blocks + b;
    block->next_phase = times(block->phase, block->turn);
    for (int which = 0; which < SOLUTIONS; which++) {
        Solution *s = block->solution + which;
        number value = times(block->propagator[which], s->value), sum = zero;
        for (int j = f->order - 1; j >= 0; j--) {
            value = plus_product(value, block->weight[j], term(s, f, j));
            sum = plus(sum, term(s, f, j));
        }
        s->explicit_part = value, s->surprise = sum;
    }
    spread(g, branch, b, (Pair){{predicted(block, f, ANSWER), predicted(block, f, CHECK)}});
}

/* `correct` and then `predict` in one pass, where all steps are equal and so each beta is 1. */
INLINE void correct_and_predict(const Grid *g, int64_t branch, int64_t b)
{
    Block *restrict block = g->block + branch * g->blocks + b;
    const number *w = block->weight;
    Pair u;
    Solution *answer = block->solution + ANSWER;
    number borrowed = times(minus(w[ORDER + 1], w[ORDER]), minus(answer->surprise, answer->difference[ORDER]));
    block->phase = block->next_phase;
    block->next_phase = times(block->phase, block->turn);
    UNROLLED for (int which = 0; which < SOLUTIONS; which++) {
        Solution *s = block->solution + which;
        number difference = s->difference[ORDER] = s->surprise, sum = zero, history = zero;
        number value = plus_product(s->explicit_part, w[ORDER], difference);
        s->value = value = which == CHECK ? plus(value, borrowed) : value;
        UNROLLED for (int j = ORDER - 1; j >= 0; j--) {
            s->difference[j] = difference = plus(difference, s->difference[j]);
            history = plus_product(history, w[j], difference);
            sum = plus(sum, difference);
        }
        s->explicit_part = value = plus_product(history, block->propagator[which], value);
        s->surprise = sum;
        value = plus_product(value, w[ORDER], last_term(s->difference[ORDER], answer->difference[ORDER], which));
        u.of[which] = times(block->next_phase, value);
    }
    spread(g, branch, b, u);
}

/* Take in the transformed outputs. Return the squared size of the first neglected term, in the
 * check, which turns unstable first. */
INLINE double collect(const Grid *g, const Formula *restrict f)
{
    const int order = f->order;
    real neglected = {0};
    for (int64_t branch = 0; branch < g->branches; branch++)
        for (int64_t b = 0; b < g->blocks; b++) {
            int64_t place = branch * g->blocks + b;
            Block *block = g->block + place;
            const number *factor = g->to_rate + place * g->outputs * SOLUTIONS;
            Pair rates = {{zero, zero}};
            for (int64_t o = 0; o < g->outputs; o++) {
                Pair modes = output(g, o, b);
                UNROLLED for (int which = 0; which < SOLUTIONS; which++)
                    rates.of[which] = plus_product(rates.of[which], *factor++, modes.of[which]);
            }
            UNROLLED for (int which = 0; which < SOLUTIONS; which++) {
                number rate = rates.of[which];
                for (int64_t other = 0; g->coupling && other < g->branches; other++)
                    rate = plus_product(rate, g->coupling[place * g->branches + other],
                                        predicted(g->block + other * g->blocks + b, f, which));
                Solution *s = block->solution + which;
                s->surprise = minus(times(conjugate(block->next_phase), rate), s->surprise);
            }
            number highest = highest_difference(block->solution + CHECK, f);
            neglected += squared(block->weight[order]) * squared(highest);
        }
    return total(neglected);
}

/* Evaluate N at the predicted values. Return the size of the first neglected term. */
static double evaluate(const Grid *g, const Formula *f, double time)
{
    transform(g, time);
    const Grid usual = plain(*g);
    return sqrt(is_plain(g) ? collect(&usual, f) : collect(g, f));
}

/* What the damping will take from the answer in a step, on the scale of the neglected term. */
static double damped(const Grid *g)
{
    real sum = {0};
    for (const Block *b = g->block; b < g->block + g->branches * g->blocks; b++)
        sum += squared(minus(b->propagator[CHECK], b->propagator[ANSWER])) * squared(b->solution->value);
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
        number loss = times(minus(undamped, block->propagator[ANSWER]), block->solution[ANSWER].value);
        block->taken = plus_product(loss, undamped, block->taken);
    }
}

static void correct_all(const Grid *g, const Formula *f)
{
    for (int64_t b = 0; b < g->branches * g->blocks; b++) correct(g->block + b, f);
}

static void predict_all(const Grid *g, const Formula *f)
{
    for (int64_t branch = 0; branch < g->branches; branch++)
        for (int64_t b = 0; b < g->blocks; b++) predict(g, f, branch, b);
}

INLINE void fused(Grid g)
{
    for (int64_t branch = 0; branch < g.branches; branch++)
        for (int64_t b = 0; b < g.blocks; b++) correct_and_predict(&g, branch, b);
}

/* Most steps are as long as the last few. One pass then ends one of them and begins the next. */
static void correct_and_predict_all(const Grid *g) { is_plain(g) ? fused(plain(*g)) : fused(*g); }

/* Both solutions after a fraction of the step, once `evaluate` has run and before `correct`. */
static void dense_output(const Grid *g, const Formula *f, double fraction, double *modes)
{
    const int64_t count = g->branches * g->blocks, order = f->order;
    for (int64_t b = 0; b < count; b++) {
        const Block *block = g->block + b;
        const Spectrum *spectrum = g->spectrum + b;
        double elapsed = fraction * f->step, power = 1;
        number phi[TERMS + 1] = {0}, w[TERMS];
        phi_functions(scaled(minus(spectrum->symbol, spectrum->carrier), elapsed), order + 2, phi);
        for (int m = 1; m <= order + 2; m++) phi[m] = scaled(phi[m], power *= fraction);
        for (int j = 0; j <= order + 1; j++) w[j] = weight(f, j, phi);
        number phase = times(block->phase, exponential(scaled(spectrum->carrier, elapsed)));
        for (int which = 0; which < SOLUTIONS; which++) {
            const Solution *s = block->solution + which;
            number value = plus_product(times(phi[0], s->value), w[order], s->surprise);
            for (int j = 0; j < order; j++) value = plus_product(value, w[j], term(s, f, j));
            if (which == CHECK)
                value = plus_product(value, minus(w[order + 1], w[order]),
                                     highest_difference(block->solution + ANSWER, f));
            scatter(modes + 2 * WIDTH * (which * count + b), times(phase, value));
        }
    }
}
