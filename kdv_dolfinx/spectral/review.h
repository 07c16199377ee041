/* What the time loop sees of the whole solution: its error, and whether it needs other modes. */

/* Shares of the error that is aimed at. */
#define TAIL_SHARE 0.6       /* for the modes that are not active */
#define TARGET_SHARE 0.45    /* for the distance between the answer and the check, at the end */
#define LOOSEST 1e-3         /* aim for the steps: with longer ones the check errs as the answer does */

#define TRUNCATION_WEIGHT 40 /* where it is large, the tail acts back on the other modes */
#define CREDIBLE 10          /* times the energy in the answer */
#define IDLE_SHARE 0.8       /* of the active modes, beyond which a grid too fine holds nothing */
#define WINDOWS 16           /* of the run, after each of which the allowance is steered */
#define LEAST_ROOM 0.2       /* of the target: errors that are past cannot be steered away */
#define WINDOW_RAISE 1.5
#define LEAST_STEERING 0.1
#define MOST_STEERING 2.25 /* more lets a long run of a soliton drift past its target */
#define CHEAP_WORK 2e5       /* points times steps: until then, less error costs little */
#define DEAR_POINTS 400.0    /* a finer grid is kept for long, so it is never cheap */
#define SHORT_RUN 20.0       /* over N's largest rate: too short for errors to grow much */
#define LEAST_BOUND_SHARE 0.07
#define GROWTH 1.07          /* of the modes */
#define STAY_WORK 1e6        /* points times steps on a grid, before it may shrink */
#define PATIENCE 3           /* times that, each time that a shrunk grid had to grow again */
#define HELD_STEPS (ORDER + 3) /* until the jump in N from more modes has left the differences */
#define VANISHED 1e-13       /* of the largest norm */
#define NORM_CHANGE 1.3      /* after which N's Jacobian is measured again */
#define DRIFT_SHARE 0.25     /* the error grows from 0, and differs in sign from mode to mode */
#define TAIL_ROUND_OFF 2e-14 /* of the norm: more modes would hold as much */
#define TRUNCATION_ROUND_OFF 3e-15 /* of an output */

enum { REACHED, PAUSED, MORE_MODES, FEWER_MODES, RESCALED, COLLAPSED };

typedef struct { /* All that the loop remembers besides the modes. kernel.py mirrors this. */
    double aim, target, idle_tail; /* relative to the norm; the end's error may be the second */
    double duration, longest, least_norm, measured_norm;
    double time, time_lost, step, longest_taken;
    double norm, distance, hidden, tail, upper; /* as of the last review */
    double largest_norm, largest_truncation, largest_risk, steering, window_time, window_error;
    double uneven_error, left_out, aliased, dropped, data_decay, drift_rate; /* see estimate.h */
    double age[TERMS];
    int64_t order, known, steps, even_steps, held_steps, is_ramping, is_cautious;
    int64_t changed_at, reversals, has_shrunk; /* of the grid */
    int64_t varies_in_time, fewest_modes, most_modes, wanted_modes;
} Control;

static double scale(const Control *c)
{ return larger(larger(c->norm, c->least_norm), larger(VANISHED * c->largest_norm, 1e-150)); }

/* The check's last modes are the first to turn unstable, and then far exceed the answer's. */
static double credible(double in_check, double in_answer)
{ return smaller(in_check, CREDIBLE * in_answer); }

/* The mean frequency, over its number, of a mode in the upper half of the active ones. */
static double upper_frequency(const Grid *g, int64_t branch)
{
    real turning = {0}, weight = {0};
    for (int64_t b = g->active_modes / 2 / WIDTH; b < g->blocks; b++) {
        const Solution *s = g->block[branch * g->blocks + b].solution + ANSWER;
        real mode = modes_of(b) * (below(b, g->active_modes) - below(b, g->active_modes / 2));
        real energy = squared(s->value);
        real driven = times(s->difference[0], conjugate(s->value)).im;
        turning += mode * (g->spectrum[branch * g->blocks + b].symbol.im * energy + driven);
        weight += mode * mode * energy;
    }
    return total(weight) > 0 ? total(turning) / total(weight) : 0;
}

/* The squared size of what N drives in the modes that not even the check keeps. Each grows until it
 * is damped, or falls out of phase with N. That moves with the data, or with its shortest waves. */
static double truncation(const Grid *g)
{
    const int64_t half = half_blocks(g);
    real sum[SOLUTIONS] = {0};
    double upper[g->branches];
    for (int64_t branch = 0; branch < g->branches; branch++)
        upper[branch] = upper_frequency(g, branch);
    for (int64_t o = 0; o < g->outputs; o++) {
        real energy = {0};
        for (int64_t b = 0; b < g->blocks; b++) energy += squared(output(g, o, b).of[ANSWER]);
        double noise = square(TRUNCATION_ROUND_OFF) * total(energy) / g->points;
        for (int64_t branch = 0; branch < g->branches; branch++)
            for (int64_t b = g->modes / WIDTH; b < half; b++) {
                const Lost *lost = g->lost + (branch * g->outputs + o) * half + b;
                real from_data = absolute(lost->symbol.im - lost->frame_frequency);
                real from_upper = absolute(lost->symbol.im - upper[branch] * modes_of(b));
                real detuning = either((mask)(from_upper < from_data), from_upper, from_data);
                real rate = root(squared((number){lost->symbol.re, detuning})) + 1 / g->duration;
                real response = lost->squared_gain / (rate * rate);
                Pair modes = output(g, o, b);
                UNROLLED for (int which = 0; which < SOLUTIONS; which++)
                    sum[which] += response * clipped(squared(modes.of[which]) - noise, INFINITY);
            }
    }
    return 2 * credible(total(sum[CHECK]), total(sum[ANSWER]));
}

/* The slowest rate at which dissipation takes it away again, as a negative number or 0. */
static double truncation_decay(const Grid *g)
{
    double rate = -INFINITY;
    for (int64_t branch = 1; branch <= g->branches; branch++)
        rate = larger(rate, g->spectrum[branch * g->blocks - 1].symbol.re[(g->modes - 1) % WIDTH]);
    return smaller(rate, 0);
}

/* A nonlinear wave's speed depends on its height, so an error that grows in the height turns into
 * one of phase. Return how fast, from the size of N beside that of u. */
static double drift_rate(const Grid *g)
{
    real rates = {0}, values = {0};
    for (const Block *b = g->block; b < g->block + g->branches * g->blocks; b++) {
        rates += squared(b->solution[ANSWER].difference[0]);
        values += squared(b->solution[ANSWER].value);
    }
    return DRIFT_SHARE * smaller(sqrt(total(rates) / total(values)), g->largest_rate);
}

/* Norms are root mean squares over the period. Return the truncation. */
static double review(const Grid *g, Control *c)
{
    real norm = {0}, distance = {0}, tail_distance = {0}, hidden = {0}, none = {0};
    real tail[SOLUTIONS] = {0}, upper[SOLUTIONS] = {0};
    for (int64_t branch = 0; branch < g->branches; branch++)
        for (int64_t b = 0; b < g->blocks; b++) {
            const Block *block = g->block + branch * g->blocks + b;
            const Solution *s = block->solution;
            real mode = modes_of(b);
            real twice = 1 + clipped(mode, 1);
            mask is_tail = (mask)(mode >= (double)g->active_modes);
            real apart = twice * squared(minus(s[CHECK].value, s[ANSWER].value));
            norm += twice * squared(s[ANSWER].value);
            distance += either(is_tail, none, apart);
            tail_distance += either(is_tail, apart, none);
            hidden += clipped(twice * taken(block) - apart, INFINITY);
            for (int which = 0; which < SOLUTIONS; which++) {
                real energy = twice * squared(s[which].value);
                tail[which] += either(is_tail, energy, none);
                upper[which] += either((mask)(mode >= IDLE_SHARE * g->active_modes), energy, none);
            }
        }
    double truncated = truncation(g);
    double beyond = square(TRUNCATION_WEIGHT) * truncated;
    c->norm = sqrt(total(norm));
    c->drift_rate = drift_rate(g);
    c->hidden = sqrt(total(hidden));
    c->distance =
        sqrt(total(distance + hidden) + credible(total(tail_distance), total(tail[ANSWER])));
    c->tail = sqrt(credible(total(tail[CHECK]), total(tail[ANSWER])) + beyond);
    c->upper = sqrt(credible(total(upper[CHECK]), total(upper[ANSWER])) + beyond);
    c->largest_norm = larger(c->largest_norm, c->norm);
    /* The truncation takes a part of a period to build up. */
    const Spectrum *last = g->spectrum + g->blocks - 1;
    real detuning = squared(minus(last->symbol, last->carrier));
    double turns = 1 / c->duration + sqrt(detuning[(g->modes - 1) % WIDTH]);
    return sqrt(truncated) / scale(c) * smaller(c->time * turns, 1);
}

/* The share of the bounds to use, which is small while steps are cheap and their errors have long
 * to grow. */
static double bound_share(const Grid *g, const Control *c)
{
    double spent = g->points * c->steps / CHEAP_WORK;
    double shortness = c->varies_in_time ? 0 : square(SHORT_RUN / (g->largest_rate * c->duration));
    return smaller(larger(larger(spent, shortness), LEAST_BOUND_SHARE), 1);
}

/* Change the allowance so that the measured error ends near the target. */
static void steer(Control *c)
{
    double span = c->time - c->window_time;
    double error = c->distance / scale(c);
    if (span < c->duration / WINDOWS) return;
    double target = TARGET_SHARE * smaller(c->target, LOOSEST);
    double to_come = (error - c->window_error) / span * (c->duration - c->time);
    double room = larger(target - error, LEAST_ROOM * target);
    double ahead = c->duration / c->time;
    if (c->window_time > 0 && to_come > room)
        c->steering *= room / to_come;
    else if (WINDOW_RAISE * error * ahead * ahead < target) /* solitons drift as t^2 */
        c->steering *= WINDOW_RAISE;
    else if (c->steering < 1 && square(WINDOW_RAISE) * to_come < room)
        c->steering = smaller(c->steering * WINDOW_RAISE, 1);
    c->steering = smaller(larger(c->steering, LEAST_STEERING), MOST_STEERING);
    c->window_time = c->time;
    c->window_error = error;
}

/* How many modes hold all of the answer but so small a root mean square. */
static int64_t modes_above(const Grid *g, double tail)
{
    int64_t k = g->modes;
    for (double energy = 0; k && energy <= square(tail); k--)
        for (const Block *b = g->block + (k - 1) / WIDTH; b < g->block + g->branches * g->blocks;
             b += g->blocks)
            energy += 2 * squared(b->solution[ANSWER].value)[(k - 1) % WIDTH];
    return k + 1;
}

/* Say whether the grid must change, and set `wanted_modes` if its size must. */
static int64_t verdict(const Grid *g, Control *c)
{
    if (!isfinite(c->norm)) return COLLAPSED;
    const double active = g->active_modes;
    double share = smaller(larger(bound_share(g, c), square(g->points / DEAR_POINTS)), 1);
    double most_tail = scale(c) * larger(TAIL_SHARE * c->aim * share, TAIL_ROUND_OFF);
    if (c->tail > most_tail && active < c->most_modes) {
        c->wanted_modes = ceil(smaller(GROWTH * active, c->most_modes));
        return MORE_MODES;
    }
    if (c->upper < c->idle_tail * scale(c) * share && IDLE_SHARE * active >= c->fewest_modes) {
        double stay = STAY_WORK / g->points * pow(PATIENCE, c->reversals);
        if (c->steps - c->changed_at >= stay) {
            double needed = larger(modes_above(g, c->idle_tail * c->norm), c->fewest_modes);
            c->wanted_modes = ceil(smaller(needed, IDLE_SHARE * active));
            return FEWER_MODES;
        }
    }
    double change = scale(c) / c->measured_norm;
    return change > NORM_CHANGE || change < 1 / NORM_CHANGE ? RESCALED : PAUSED;
}

/* Go on from another grid. What has no room here counts as dropped. */
void take_over(const Grid *g, const Grid *old, Control *c)
{
    real dropped = {0};
    for (int64_t branch = 0; branch < g->branches; branch++)
        for (int64_t b = 0; b < old->blocks; b++) {
            const Block *from = old->block + branch * old->blocks + b;
            real kept = below(b, g->modes) * below(b, old->modes);
            dropped += (1 - kept) * (squared(from->solution[ANSWER].value) + taken(from));
            if (b >= g->blocks) continue;
            Block *to = g->block + branch * g->blocks + b;
            for (size_t slot = 0; slot < SLOTS; slot++)
                ((number *)to)[slot] = weighted(((const number *)from)[slot], kept);
            to->phase.re += 1 - kept;
        }
    if (g->points == old->points) { /* only the Jacobian is new */
        c->measured_norm = scale(c);
        return;
    }
    c->dropped = hypot(c->dropped, sqrt(2 * total(dropped)) / c->measured_norm);
    if (g->points > old->points) c->held_steps = HELD_STEPS;
    c->reversals += c->has_shrunk && g->points > old->points;
    c->has_shrunk = g->points < old->points;
    c->changed_at = c->steps;
}
