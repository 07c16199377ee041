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

INLINE number term(const Solution *s, const Formula *f, int j)
{ return scaled(s->difference[j], f->beta[j]); }

INLINE number highest_difference(const Solution *s, const Formula *f, int order)
{ return minus(s->defect, term(s, f, order)); }

INLINE number predicted(const Block *block, const Formula *f, int order, int which)
{
    const Solution *s = block->solution;
    number last = scaled(term(s + which, f, order), -LAG);
    if (which == CHECK) last = plus(last, scaled(term(s + ANSWER, f, order), 1 + LAG));
    return times(block->next_phase, plus_product(s[which].explicit_part, block->weight[order], last));
}

INLINE void correct(Block *restrict block, const Formula *f, int order)
{
    number last = minus(block->weight[order + 1], block->weight[order]);
    number borrowed = times(last, highest_difference(block->solution + ANSWER, f, order));
    UNROLLED for (int which = 0; which < SOLUTIONS; which++) {
        Solution *s = block->solution + which;
        number sum = s->defect;
        number value = plus_product(s->explicit_part, block->weight[order], sum);
        s->value = which == CHECK ? plus(value, borrowed) : value;
        if (order < ORDER) s->difference[order + 1] = highest_difference(s, f, order);
        s->difference[order] = sum;
        UNROLLED for (int j = ORDER - 1; j >= 0; j--)
            if (j < order) s->difference[j] = sum = plus(sum, term(s, f, j));
    }
    block->phase = block->next_phase;
}

INLINE Pair predict(Block *restrict block, const Formula *f, int order)
{
    block->next_phase = times(block->phase, block->turn);
    UNROLLED for (int which = 0; which < SOLUTIONS; which++) {
        Solution *s = block->solution + which;
        number sum = order ? term(s, f, order - 1) : zero;
        number history = order ? times(block->weight[order - 1], sum) : zero;
        UNROLLED for (int j = ORDER - 2; j >= 0; j--)
            if (j < order - 1) {
                history = plus_product(history, block->weight[j], term(s, f, j));
                sum = plus(sum, term(s, f, j));
            }
        s->explicit_part = plus_product(history, block->propagator[which], s->value);
        s->defect = sum;
    }
    return (Pair){{predicted(block, f, order, ANSWER), predicted(block, f, order, CHECK)}};
}

/* Take in the transformed outputs. Return the squared size of the first neglected term, in the
 * check, which turns unstable first. */
INLINE double collect(const Grid *g, const Formula *restrict f, int order)
{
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
                                        predicted(g->block + other * g->blocks + b, f, order, which));
                Solution *s = block->solution + which;
                s->defect = minus(times(conjugate(block->next_phase), rate), s->defect);
            }
            number highest = highest_difference(block->solution + CHECK, f, order);
            neglected += squared(block->weight[order]) * squared(highest);
        }
    return total(neglected);
}

INLINE void sweep(const Grid *g, const Formula *restrict f, int order, int corrects, int predicts)
{
    for (int64_t branch = 0; branch < g->branches; branch++)
        for (int64_t b = 0; b < g->blocks; b++) {
            Block *block = g->block + branch * g->blocks + b;
            if (corrects) correct(block, f, order);
            if (predicts) spread(g, branch, b, predict(block, f, order));
        }
}

/* The usual grid and order get their own code, in which the sizes are constants. */
#define SPECIALISED(call, ...) \
    (is_plain(g) && f->order == ORDER ? call(plain(&(Grid){0}, g), f, ORDER, ##__VA_ARGS__) \
                                      : call(g, f, f->order, ##__VA_ARGS__))

static void correct_all(const Grid *g, const Formula *f) { SPECIALISED(sweep, 1, 0); }
static void predict_all(const Grid *g, const Formula *f) { SPECIALISED(sweep, 0, 1); }

/* Most steps are as long as the last few. One pass then ends one of them and begins the next. */
static void correct_and_predict_all(const Grid *g)
{
    const Formula *f = &(const Formula){ORDER, .beta = {1, 1, 1, 1, 1, 1}};
    SPECIALISED(sweep, 1, 1);
}

/* Evaluate N at the predicted values. Return the size of the first neglected term. */
static double evaluate(const Grid *g, const Formula *f, double time)
{
    transform(g, time);
    return sqrt(SPECIALISED(collect));
}

/* Both solutions after a fraction of the step, once `evaluate` has run and before `correct`. */
static void dense_output(const Grid *g, const Formula *f, double fraction, double *modes)
{
    const int64_t order = f->order;
    for (int64_t b = 0; b < g->branches * g->blocks; b++) {
        const Block *block = g->block + b;
        const Spectrum *spectrum = g->spectrum + b;
        double elapsed = fraction * f->step;
        double power = 1;
        number phi[TERMS + 1], w[TERMS];
        phi_functions(scaled(minus(spectrum->symbol, spectrum->carrier), elapsed), phi);
        for (int m = 1; m <= order + 2; m++) phi[m] = scaled(phi[m], power *= fraction);
        combine(f, phi, w);
        number phase = times(block->phase, exponential(scaled(spectrum->carrier, elapsed)));
        for (int which = 0; which < SOLUTIONS; which++) {
            const Solution *s = block->solution + which;
            number propagator = weighted(phi[0], 1 + fraction * (spectrum->kept[which] - 1));
            number value = plus_product(times(propagator, s->value), w[order], s->defect);
            for (int j = 0; j < order; j++) value = plus_product(value, w[j], term(s, f, j));
            if (which == CHECK)
                value = plus_product(value, minus(w[order + 1], w[order]),
                                     highest_difference(block->solution + ANSWER, f, order));
            store(g, modes, which, b, times(phase, value));
        }
    }
}
