/* The time loop of the Fourier basis: it chooses the steps, and watches the modes.
 * It is compiled after phi.h, grid.h and adams.h, as one text. */

#define REVIEW_STEPS 10      /* between two looks at the whole solution */
#define LONG_STEP 1e-3       /* of the duration; such steps are looked at more often */
#define SETTLING_STEPS 8     /* until a change no longer shows in the differences */
#define USUAL_STEPS 2000     /* more share the allowance, by the power 3/4 of their number */
#define FIRST_STEP 1e-5      /* of the time in which N would change u by its own size */
#define RAMP_SHARE 0.1       /* of the allowance, up to which the first steps double */
#define HELD_SHARE 0.1       /* of the tail: the jump in N when its modes become active */
#define RISK_WEIGHT 0.4      /* it does not add up from step to step */
#define ROUND_OFF 4e-15      /* the noise in the highest difference, relative to u */
#define REJECTED_EXCESS 10   /* times the allowance */
#define REJECTIONS_TO_START_AGAIN 3
#define SAFETY 0.93
#define LEAST_GROWTH 1.06    /* less does not pay for new weights */
#define CAUTIOUS_GROWTH 1.2  /* once a step has been too long, which may be an instability */
#define SHORTEST_STEP 4e-16  /* relative to the time */
#define SPILL_WEIGHT 40      /* where the spill is large, the tail acts back on the other modes */
#define IDLE_SHARE 0.8       /* of the active modes, beyond which a grid too fine holds nothing */
#define WINDOWS 16           /* of the run, after each of which the allowance is steered */
#define LEAST_ROOM 0.2       /* of the target: errors that are past cannot be steered away */
#define WINDOW_CUT 0.4
#define WINDOW_RAISE 1.5
#define LEAST_STEERING 0.1
#define MOST_STEERING 2.25
#define TAIL_STEERING 0.4    /* below it, shorter steps have not helped, and the tail is steered too */
#define CHEAP_WORK 2e5       /* points times steps: until then, less error costs little */
#define CLOSE_WATCH 0.2      /* of that work */
#define DEAR_POINTS 400.0    /* a finer grid is kept for long, so it is never cheap */
#define LEAST_THRIFT 0.07
#define NORM_CHANGE 1.3      /* after which N's Jacobian is measured again */

enum { REACHED, PAUSED, MORE_MODES, FEWER_MODES, RESCALED, COLLAPSED };

typedef struct { /* All that the loop remembers besides the modes. kernel.py mirrors this. */
    double allowance, most_tail, idle_tail, target; /* relative to the norm */
    double duration, longest, least_norm, measured_norm;
    double time, time_lost, step, longest_taken, age[TERMS];
    double norm, distance, hidden, tail, upper; /* as of the last review */
    double largest_norm, largest_spill, largest_risk, steering, window_time, window_error;
    int64_t order, known, steps, even_steps, held_steps, is_ramping, is_cautious;
} Control;

typedef struct { const double *times; double *modes; int64_t count, done; } Samples;

static double scale(const Control *c) { return fmax(fmax(c->norm, c->least_norm), 1e-150); }

/* Norms are root mean squares over the period. */
static double review(const Grid *g, Control *c)
{
    real norm = {0}, distance = {0}, hidden = {0}, tail = {0}, upper = {0}, spill = {0}, none = {0};
    for (int64_t branch = 0; branch < g->branches; branch++)
        for (int64_t b = 0; b < g->blocks; b++) {
            const Block *block = g->block + branch * g->blocks + b;
            const Solution *s = block->solution;
            real mode = (real){0, 1, 2, 3} + (double)(b * WIDTH), twice = 1 + clipped(mode, 1);
            real energy = twice * squared(s[CHECK].value);
            norm += energy;
            real apart = squared(minus(s[CHECK].value, s[ANSWER].value));
            distance += twice * apart;
            hidden += twice * clipped(squared(block->taken) - apart, INFINITY);
            tail += either((mask)(mode >= (double)g->active_modes), energy, none);
            upper += either((mask)(mode >= IDLE_SHARE * g->active_modes), energy, none);
        }
    /* What N drives in the modes that not even the check keeps. */
    for (int64_t o = 0; o < g->outputs; o++)
        for (int64_t b = g->blocks; b < g->stride / WIDTH; b++)
            spill += 2 * *(real *)(g->response + o * g->stride + b * WIDTH)
                     * squared(output(g, o, b).of[CHECK]);
    c->norm = sqrt(total(norm)), c->hidden = sqrt(total(hidden));
    c->distance = sqrt(total(distance + hidden));
    c->tail = sqrt(total(tail + SPILL_WEIGHT * SPILL_WEIGHT * spill));
    c->upper = sqrt(total(upper + SPILL_WEIGHT * SPILL_WEIGHT * spill));
    c->largest_norm = fmax(c->largest_norm, c->norm);
    return sqrt(total(spill)) / scale(c);
}

/* The share of the bounds to use, which is small while steps are cheap and their errors grow longest. */
static double thrift(const Grid *g, const Control *c)
{ return fmin(fmax(g->points * c->steps / CHEAP_WORK, LEAST_THRIFT), 1); }

static double allowed(const Grid *g, const Control *c, double least_share)
{
    double ratio = fmin(USUAL_STEPS * c->step / c->duration, 1);
    double share = sqrt(ratio * sqrt(ratio));
    double error = c->allowance * c->steering * thrift(g, c) * fmax(share, least_share);
    if (c->held_steps) error = fmax(error, HELD_SHARE * c->tail / scale(c));
    return scale(c) * fmax(error, ROUND_OFF);
}

/* Forget the past, and take N at the present values by a step of no length. */
static void start(const Grid *g, Control *c)
{
    Formula f = {0, 0, {1}, {{1}}};
    set_weights(g, &f, 1);
    for (int64_t b = 0; b < g->branches * g->blocks; b++)
        for (Solution *s = g->block[b].solution; s < g->block[b].solution + SOLUTIONS; s++)
            memset(s->difference, 0, sizeof s->difference);
    predict_all(g, &f);
    evaluate(g, &f, c->time);
    real rate = {0};
    for (int64_t b = 0; b < g->branches * g->blocks; b++)
        for (Solution *s = g->block[b].solution; s < g->block[b].solution + SOLUTIONS; s++)
            rate += squared(s->difference[0] = s->surprise);
    review(g, c);
    double step = FIRST_STEP * fmin(c->duration, scale(c) / sqrt(total(rate)));
    c->step = fmax(c->step > 0 ? fmin(c->step, step) : step, 4 * SHORTEST_STEP * c->time);
    for (int j = 0; j < TERMS; j++) c->age[j] = j * c->step;
    c->order = c->known = c->is_ramping = 1, c->even_steps = c->held_steps = 0;
}

static double step_ratio(const Grid *g, const Control *c, double neglected, double least_share)
{ return pow(allowed(g, c, least_share) / neglected, 1. / (c->order + 1)); }

/* Errors that the neglected term does not show, on its scale. */
static double unseen(const Grid *g) { return fmax(damped(g), RISK_WEIGHT * at_risk(g)); }

static void adapt(const Grid *g, Control *c, double neglected)
{
    int has_settled = !c->held_steps && c->even_steps >= SETTLING_STEPS;
    double ratio = step_ratio(g, c, fmax(has_settled ? neglected : 0, unseen(g)), 0);
    if (ratio < 1)
        c->step *= fmax(SAFETY * ratio, 0.5), c->is_cautious = 1;
    else if (has_settled && SAFETY * ratio > LEAST_GROWTH)
        c->step *= fmin(SAFETY * ratio, c->is_cautious ? CAUTIOUS_GROWTH : 2);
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
    c->step = fmin(fmin(c->step, c->longest), 4 * c->age[1]);
    return left <= c->step ? left : left < 2 * c->step ? left / 2 : c->step;
}

static void pass_time(Control *c, double step, double until)
{
    double part = step - c->time_lost, time = c->time + part; /* Kahan's sum */
    int has_landed = step == time_left(c, until);
    c->time_lost = has_landed ? 0 : (time - c->time) - part;
    c->time = has_landed ? until : time;
    c->even_steps = step == c->age[1] ? c->even_steps + 1 : 0;
    for (int j = TERMS - 1; j > 0; j--) c->age[j] = c->age[j - 1] + step;
    c->steps++, c->known++, c->held_steps -= c->held_steps > 0;
    c->longest_taken = fmax(c->longest_taken, step);
}

/* Change the allowance so that the measured error ends near the target. */
static void steer(Control *c)
{
    double span = c->time - c->window_time, error = c->distance / scale(c);
    if (span < c->duration / WINDOWS) return;
    double to_come = (error - c->window_error) / span * (c->duration - c->time);
    double room = fmax(c->target - error, LEAST_ROOM * c->target), ahead = c->duration / c->time;
    if (c->window_time > 0 && to_come > room)
        c->steering *= to_come > 0 ? fmax(room / to_come, WINDOW_CUT) : 1;
    else if (WINDOW_RAISE * error * ahead * ahead < c->target) /* solitons drift as t^2 */
        c->steering *= WINDOW_RAISE;
    else if (c->steering < 1 && to_come < WINDOW_CUT * room)
        c->steering = fmin(c->steering * WINDOW_RAISE, 1);
    c->steering = fmin(fmax(c->steering, LEAST_STEERING), MOST_STEERING);
    c->window_time = c->time, c->window_error = error;
}

static int64_t verdict(const Grid *g, const Control *c)
{
    double change = scale(c) / c->measured_norm;
    if (!isfinite(c->norm)) return COLLAPSED;
    double share = fmin(fmax(thrift(g, c), pow(g->points / DEAR_POINTS, 2)), 1);
    double unit = scale(c) * fmin(c->steering / TAIL_STEERING, 1) * share;
    if (c->tail > c->most_tail * unit) return MORE_MODES;
    if (c->upper < c->idle_tail * unit) return FEWER_MODES;
    return change > NORM_CHANGE || change < 1 / NORM_CHANGE ? RESCALED : PAUSED;
}

/* Step toward `until`, and store both solutions at the times of the samples that are passed. */
int64_t march(const Grid *g, Control *c, double until, int64_t most_steps, Samples *samples)
{
    if (!c->known) {
        start(g, c);
        if (verdict(g, c) == MORE_MODES) return c->known = 0, MORE_MODES;
    }
    Formula f = {0};
    int is_predicted = 0, was_even = 0, rejections = 0;
    for (;;) {
        double step = next_step(c, until);
        int is_new = step != f.step || c->order != f.order;
        int is_even = step == c->age[1] && c->even_steps >= ORDER && c->order == ORDER;
        if (is_new || !was_even) {
            f = formula(c->order, step, c->age);
            set_weights(g, &f, is_new);
        }
        if (is_new && step > c->age[1] && unseen(g) > allowed(g, c, 0)) {
            c->step = fmax(step / CAUTIOUS_GROWTH, c->age[1]), c->is_ramping &= c->order < ORDER;
            continue;
        }
        was_even = is_even;
        if (!is_predicted) predict_all(g, &f);
        is_predicted = 0;
        double end = step == time_left(c, until) ? until : c->time + step;
        double neglected = evaluate(g, &f, end);

        if (!(neglected <= REJECTED_EXCESS * allowed(g, c, RAMP_SHARE))) {
            c->step = step * fmax(fmin(step_ratio(g, c, neglected, RAMP_SHARE), 0.7), 0.1);
            if (!(c->step > SHORTEST_STEP * fmax(c->time, SHORTEST_STEP * c->duration))) return COLLAPSED;
            if (++rejections == REJECTIONS_TO_START_AGAIN && c->order > 1) start(g, c), f.step = 0;
            continue;
        }
        rejections = 0;
        for (; samples->done < samples->count && samples->times[samples->done] <= end; samples->done++)
            dense_output(g, &f, time_left(c, samples->times[samples->done]) / step,
                         samples->modes + samples->done * SOLUTIONS * g->branches * g->blocks * 2 * WIDTH);
        pass_time(c, step, until);
        follow_damping(g);

        int interval = step > LONG_STEP * c->duration || thrift(g, c) < CLOSE_WATCH ? 2 : REVIEW_STEPS;
        int is_due = c->steps % interval == 0 || c->time >= until || c->is_ramping || c->held_steps;
        if (c->is_ramping)
            ramp(g, c, neglected);
        else if (is_due)
            adapt(g, c, neglected);
        is_predicted = is_even && next_step(c, until) == step;
        is_predicted ? correct_and_predict_all(g) : correct_all(g, &f);
        if (is_due) {
            c->largest_spill = fmax(c->largest_spill, review(g, c));
            c->largest_risk = fmax(c->largest_risk, at_risk(g) / scale(c));
            steer(c);
        }
        int64_t status = is_due ? verdict(g, c) : PAUSED;
        if (c->time >= until && status != COLLAPSED) return REACHED;
        if (status != PAUSED || --most_steps <= 0) return status;
    }
}
