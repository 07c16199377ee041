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

INLINE number highest_difference(const Solution *s, const Formula *f)
{ return minus(s->defect, term(s, f, f->order)); }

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
    return times(block->next_phase,
                 plus_product(s[which].explicit_part, block->weight[f->order], last));
}

INLINE void correct(Block *restrict block, const Formula *f)
{
    const int order = f->order;
    number last = minus(block->weight[order + 1], block->weight[order]);
    number borrowed = times(last, highest_difference(block->solution + ANSWER, f));
    UNROLLED for (int which = 0; which < SOLUTIONS; which++) {
        Solution *s = block->solution + which;
        number sum = s->defect;
        number value = plus_product(s->explicit_part, block->weight[order], sum);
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
        number value = times(block->propagator[which], s->value);
        number sum = zero;
        for (int j = f->order - 1; j >= 0; j--) {
            value = plus_product(value, block->weight[j], term(s, f, j));
            sum = plus(sum, term(s, f, j));
        }
        s->explicit_part = value;
        s->defect = sum;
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
    number borrowed =
        times(minus(w[ORDER + 1], w[ORDER]), minus(answer->defect, answer->difference[ORDER]));
    block->phase = block->next_phase;
    block->next_phase = times(block->phase, block->turn);
    UNROLLED for (int which = 0; which < SOLUTIONS; which++) {
        Solution *s = block->solution + which;
        number difference = s->difference[ORDER] = s->defect;
        number sum = zero;
        number history = zero;
        number value = plus_product(s->explicit_part, w[ORDER], difference);
        s->value = value = which == CHECK ? plus(value, borrowed) : value;
        UNROLLED for (int j = ORDER - 1; j >= 0; j--) {
            s->difference[j] = difference = plus(difference, s->difference[j]);
            history = plus_product(history, w[j], difference);
            sum = plus(sum, difference);
        }
        s->explicit_part = value = plus_product(history, block->propagator[which], value);
        s->defect = sum;
        value = plus_product(value, w[ORDER],
                             last_term(s->difference[ORDER], answer->difference[ORDER], which));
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
                s->defect = minus(times(conjugate(block->next_phase), rate), s->defect);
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
    const int64_t order = f->order;
    for (int64_t b = 0; b < g->branches * g->blocks; b++) {
        const Block *block = g->block + b;
        const Spectrum *spectrum = g->spectrum + b;
        double elapsed = fraction * f->step;
        double power = 1;
        number phi[TERMS + 1] = {0};
        number w[TERMS];
        phi_functions(scaled(minus(spectrum->symbol, spectrum->carrier), elapsed), order + 2, phi);
        for (int m = 1; m <= order + 2; m++) phi[m] = scaled(phi[m], power *= fraction);
        for (int j = 0; j <= order + 1; j++) w[j] = weight(f, j, phi);
        number phase = times(block->phase, exponential(scaled(spectrum->carrier, elapsed)));
        for (int which = 0; which < SOLUTIONS; which++) {
            const Solution *s = block->solution + which;
            number propagator = weighted(phi[0], 1 + fraction * (spectrum->kept[which] - 1));
            number value = plus_product(times(propagator, s->value), w[order], s->defect);
            for (int j = 0; j < order; j++) value = plus_product(value, w[j], term(s, f, j));
            if (which == CHECK)
                value = plus_product(value, minus(w[order + 1], w[order]),
                                     highest_difference(block->solution + ANSWER, f));
            store(g, modes, which, b, times(phase, value));
        }
    }
}
