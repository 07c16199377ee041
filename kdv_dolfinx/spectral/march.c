/* The time loop of the Fourier basis: it chooses the steps, and says when the modes must change.
 * kernel.py compiles it as one text with the headers of this folder. */

#define STEP_SHARE 0.08      /* of the aim, for the first neglected term of a step */
#define REVIEW_STEPS 10      /* between two looks at the whole solution */
#define FEWEST_REVIEWS 60    /* of a run, unless its steps are still fewer */
#define SETTLING_STEPS 8     /* until a change no longer shows in the differences */
#define USUAL_STEPS 2000     /* more share the allowance, by the power 3/4 of their number */
#define FIRST_STEP 1e-6      /* of the time in which N would change u by its own size */
#define RAMP_SHARE 0.1       /* of the allowance, up to which the first steps double */
#define RISK_WEIGHT 0.4      /* it does not add up from step to step */
#define ROUND_OFF 4e-15      /* the noise in the highest difference, relative to u */
#define CORRECTOR_SHARE 0.05 /* of the predictor's first neglected term: that of the corrector */
#define REJECTED_EXCESS 10   /* times the allowance */
#define REJECTIONS_TO_START_AGAIN 3
#define SAFETY 0.93
#define LEAST_GROWTH 1.12    /* less does not pay for new weights and uneven steps */
#define CAUTIOUS_GROWTH 1.2  /* once a step has been too long, which may be an instability */
#define SHORTEST_STEP 4e-16  /* relative to the time */

static double allowed(const Grid *g, const Control *c, double least_share)
{
    double ratio = smaller(USUAL_STEPS * c->step / c->duration, 1);
    double share = sqrt(ratio * sqrt(ratio));
    double allowance = STEP_SHARE * smaller(c->aim, LOOSEST);
    double error = allowance * c->steering * bound_share(g, c) * larger(share, least_share);
    return scale(c) * larger(error, ROUND_OFF);
}

/* Forget the past, and take N at the present values by a step of no length. */
static void start(const Grid *g, Control *c)
{
    Formula f = {0, 0, {1}};
    set_weights(g, &f, 1);
    for (int64_t b = 0; b < g->branches * g->blocks; b++)
        for (Solution *s = g->block[b].solution; s < g->block[b].solution + SOLUTIONS; s++)
            memset(s->difference, 0, sizeof s->difference);
    predict_all(g, &f);
    evaluate(g, &f, c->time);
    real rate = {0};
    for (int64_t b = 0; b < g->branches * g->blocks; b++)
        for (Solution *s = g->block[b].solution; s < g->block[b].solution + SOLUTIONS; s++)
            rate += squared(s->difference[0] = s->defect);
    review(g, c);
    double step = FIRST_STEP * smaller(c->duration, scale(c) / sqrt(total(rate)));
    c->step = larger(c->step > 0 ? smaller(c->step, step) : step, 4 * SHORTEST_STEP * c->time);
    for (int j = 0; j < TERMS; j++) c->age[j] = j * c->step;
    c->order = c->known = c->is_ramping = 1;
    c->even_steps = c->held_steps = 0;
}

static double step_ratio(const Grid *g, const Control *c, double neglected, double least_share)
{ return pow(allowed(g, c, least_share) / neglected, 1. / (c->order + 1)); }

/* Errors that the neglected term does not show, on its scale. */
static double unseen(const Grid *g) { return larger(damped(g), RISK_WEIGHT * at_risk(g)); }

static void adapt(const Grid *g, Control *c, double neglected)
{
    int has_settled = !c->held_steps && c->even_steps >= SETTLING_STEPS;
    double ratio = step_ratio(g, c, larger(has_settled ? neglected : 0, unseen(g)), 0);
    if (ratio < 1) {
        c->step *= larger(SAFETY * ratio, 0.5);
        c->is_cautious = 1;
    } else if (has_settled && SAFETY * ratio > LEAST_GROWTH)
        c->step *= smaller(SAFETY * ratio, c->is_cautious ? CAUTIOUS_GROWTH : 2);
}

static void ramp(const Grid *g, Control *c, double neglected)
{
    int is_short = neglected < RAMP_SHARE * allowed(g, c, 1) && c->step < c->longest;
    if (is_short) c->step *= 2;
    c->is_ramping = is_short || c->order < ORDER;
    if (c->order < ORDER && c->known > c->order + 1) c->order++;
}

static double time_left(const Control *c, double until) { return (until - c->time) + c->time_lost; }

/* The next step, which lands on `until` with no sliver before it. */
static double next_step(Control *c, double until)
{
    double left = time_left(c, until);
    /* After a short step, a long one would extrapolate from points that lie too close. */
    c->step = smaller(smaller(c->step, c->longest), 4 * c->age[1]);
    return left <= c->step ? left : left < 2 * c->step ? left / 2 : c->step;
}

static void pass_time(Control *c, double step, double until)
{
    double part = step - c->time_lost;
    double time = c->time + part; /* Kahan's sum */
    int has_landed = step == time_left(c, until);
    c->time_lost = has_landed ? 0 : (time - c->time) - part;
    c->time = has_landed ? until : time;
    c->even_steps = step == c->age[1] ? c->even_steps + 1 : 0;
    for (int j = TERMS - 1; j > 0; j--) c->age[j] = c->age[j - 1] + step;
    c->steps++;
    c->known++;
    c->held_steps -= c->held_steps > 0;
    c->longest_taken = larger(c->longest_taken, step);
}

static int64_t march(const Grid *g, Control *c, double until, int64_t most_steps, Samples *samples)
{
    if (!c->known) {
        start(g, c);
        if (verdict(g, c) == MORE_MODES) {
            c->known = 0;
            return MORE_MODES;
        }
    }
    Formula f = {0};
    int is_predicted = 0, was_even = 0, rejections = 0;
    for (;;) {
        double step = next_step(c, until);
        int is_new = step != f.step || c->order != f.order;
        int is_even = step == c->age[1] && c->even_steps >= ORDER && c->order == ORDER;
        if (is_new || !was_even) {
            set_formula(&f, c->order, step, c->age);
            set_weights(g, &f, is_new);
        }
        if (is_new && step > c->age[1] && unseen(g) > allowed(g, c, 0)) {
            c->step = larger(step / CAUTIOUS_GROWTH, c->age[1]);
            c->is_ramping &= c->order < ORDER;
            continue;
        }
        was_even = is_even;
        if (!is_predicted) predict_all(g, &f);
        is_predicted = 0;
        double end = step == time_left(c, until) ? until : c->time + step;
        double neglected = evaluate(g, &f, end);

        if (!(neglected <= REJECTED_EXCESS * allowed(g, c, RAMP_SHARE))) {
            c->step = step * larger(smaller(step_ratio(g, c, neglected, RAMP_SHARE), 0.7), 0.1);
            if (!(c->step > SHORTEST_STEP * larger(c->time, SHORTEST_STEP * c->duration)))
                return COLLAPSED;
            if (++rejections == REJECTIONS_TO_START_AGAIN && c->order > 1) {
                start(g, c);
                f.step = 0;
            }
            continue;
        }
        rejections = 0;
        if (c->varies_in_time && !is_even)
            c->uneven_error = hypot(c->uneven_error, CORRECTOR_SHARE * neglected);
        for (; samples->done < samples->count && samples->times[samples->done] <= end;
             samples->done++)
            dense_output(g, &f, time_left(c, samples->times[samples->done]) / step,
                         samples->modes + samples->done * SOLUTIONS * g->branches * 2 * g->modes);
        pass_time(c, step, until);
        follow_damping(g);

        double spacing = c->duration / FEWEST_REVIEWS;
        int interval = smaller(larger(spacing / step, 2), REVIEW_STEPS);
        int is_due = c->steps % interval == 0 || c->time >= until || c->is_ramping || c->held_steps;
        if (c->is_ramping)
            ramp(g, c, neglected);
        else if (is_due)
            adapt(g, c, neglected);
        is_predicted = is_even && next_step(c, until) == step;
        is_predicted ? correct_and_predict_all(g) : correct_all(g, &f);
        if (is_due) {
            double left = exp(truncation_decay(g) * step * (c->steps % interval ? 0 : interval));
            c->largest_truncation = larger(left * c->largest_truncation, review(g, c));
            c->largest_risk = larger(c->largest_risk, at_risk(g) / scale(c));
            steer(c);
        }
        int64_t status = is_due ? verdict(g, c) : PAUSED;
        int is_last = c->time >= c->duration && status != COLLAPSED; /* no other grid is needed */
        if (c->time >= until && (status == PAUSED || is_last)) return REACHED;
        if (status != PAUSED || --most_steps <= 0) return status;
    }
}

/* Step toward `until`, and sample those of `count` times that are passed; `count` becomes their
 * number. With no steps to take, sample the present. */
int64_t advance(const Grid *g, Control *c, double until, int64_t most_steps, const double *elapsed,
                double *modes, double *sizes, int64_t *count)
{
    Samples samples = {elapsed, modes, sizes, *count, !most_steps};
    int64_t status = most_steps ? march(g, c, until, most_steps, &samples) : REACHED;
    for (int64_t b = 0; !most_steps && b < g->branches * g->blocks; b++)
        for (int which = 0; which < SOLUTIONS; which++)
            store(g, modes, which, b, times(g->block[b].phase, g->block[b].solution[which].value));
    estimate(g, c, &samples);
    *count = samples.done;
    return status;
}
