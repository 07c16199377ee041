/* Make a grid from an equation's tables, and copy its state from and to NumPy's arrays. */
#include <stddef.h>
#include <stdlib.h>

#define LAP_PARTS 4.0 /* a slope of zero mean does most harm over about such a part of a lap */
#define SLOTS (offsetof(Block, next_phase) / sizeof(number))
#define CACHE_LINE 64

typedef struct { /* kernel.py mirrors this, and semilinear.py explains it */
    int64_t branches, inputs, outputs, slopes, count; /* each table's rows have so many modes */
    int64_t may_resonate;
    double duration, first_wavenumber, free_share;
    const double *symbol, *to_input, *to_rate, *coupling, *vectors, *spreads, *speeds;
    const double *numbers, *profiles;
    const int64_t *pairs; /* the output and the input of each slope */
    Pointwise *pointwise;
} Tables;

static number entry(const Tables *e, const double *table, int64_t row, int64_t b)
{ return gathered(table + 2 * (row * e->count + b * WIDTH)); }

/* The frequencies of waves that move with the data. */
static real frame_frequency(const Tables *e, int64_t branch, int64_t b)
{ return -e->speeds[branch] * e->first_wavenumber * modes_of(b); }

static void set_spectrum(const Tables *e, int64_t branch, int64_t b, Spectrum *s)
{
    real bound = frame_frequency(e, branch, b);
    s->symbol = entry(e, e->symbol, branch, b);
    s->carrier.im = bound + e->free_share * (s->symbol.im - bound);
    for (int64_t j = 0; j < e->slopes; j++) {
        number to_rate = entry(e, e->to_rate, branch * e->outputs + e->pairs[2 * j], b);
        number to_input = entry(e, e->to_input, branch * e->inputs + e->pairs[2 * j + 1], b);
        s->jacobian += e->spreads[j] * root(squared(times(to_rate, to_input)));
    }
    /* Unless something resonates, a lap of the period cancels N's effect on a free wave. */
    real rise = entry(e, e->symbol + 2, branch, b).im - s->symbol.im;
    real laps = absolute(rise + e->speeds[branch] * e->first_wavenumber) / (2 * PI);
    s->risk = clipped(s->jacobian / (1 / e->duration + !e->may_resonate * LAP_PARTS * laps), 1);
}

/* The answer is dealiased, and the check's grid lies half a cell to the right. */
static void set_factors(const Grid *g, const Tables *e, int64_t branch, int64_t b)
{
    const int64_t place = branch * g->blocks + b;
    const real kept = below(b, g->modes);
    const number shift = times_i(gathered(g->transform.shifts + 2 * b * WIDTH));
    for (int64_t i = 0; i < g->inputs; i++) {
        number *factor = g->to_input + (place * g->inputs + i) * SOLUTIONS;
        number given = weighted(entry(e, e->to_input, branch * g->inputs + i, b), kept);
        factor[ANSWER] = weighted(given, below(b, g->active_modes));
        factor[CHECK] = times(given, shift);
    }
    for (int64_t o = 0; o < g->outputs; o++) {
        number *factor = g->to_rate + (place * g->outputs + o) * SOLUTIONS;
        number given = entry(e, e->to_rate, branch * g->outputs + o, b);
        factor[ANSWER] = weighted(given, kept / (2. * g->points));
        factor[CHECK] = times(factor[ANSWER], conjugate(shift));
    }
    for (int64_t other = 0; g->coupling && other < g->branches; other++)
        g->coupling[place * g->branches + other] =
            entry(e, e->coupling, branch * g->branches + other, b);
}

static void set_lost(const Grid *g, const Tables *e, int64_t branch, int64_t b)
{
    real is_lost = below(b, g->points / 2 + 1) - below(b, g->modes);
    for (int64_t o = 0; o < g->outputs; o++) {
        number to_rate = entry(e, e->to_rate, branch * g->outputs + o, b);
        g->lost[(branch * g->outputs + o) * half_blocks(g) + b] =
            (Lost){entry(e, e->symbol, branch, b), frame_frequency(e, branch, b),
                   squared(weighted(to_rate, is_lost / (2. * g->points)))};
    }
}

/* Place the arrays one after the other from an address on, and return where they end. */
static uintptr_t lay_out(Grid *g, int has_coupling, uintptr_t next)
{
#define PLACE(name, count) \
    g->name = (void *)next; \
    next += (count) * sizeof *g->name
    const int64_t blocks = g->branches * g->blocks;
    PLACE(block, blocks);
    PLACE(spectrum, blocks);
    PLACE(to_input, blocks * g->inputs * SOLUTIONS);
    PLACE(to_rate, blocks * g->outputs * SOLUTIONS);
    if (has_coupling) { PLACE(coupling, blocks * g->branches); }
    PLACE(lost, g->branches * g->outputs * half_blocks(g));
    PLACE(input_rows, g->inputs * row_blocks(g));
    PLACE(output_rows, g->outputs * row_blocks(g));
    PLACE(opposite, g->inputs * (g->blocks + 1));
    PLACE(damped_blocks, 1 + blocks);
    return next;
}

/* Return a grid with all modes at zero, or NULL if memory is short. */
Grid *new_grid(const Tables *e, const Transform *t, int64_t active_modes, int64_t modes)
{
    Grid sizes = {e->branches, e->inputs, e->outputs, t->points, active_modes, modes,
                  (modes + WIDTH - 1) / WIDTH, .duration = e->duration, .numbers = e->numbers,
                  .profiles = e->profiles, .vectors = (const void *)e->vectors, .count = e->count,
                  .pointwise = e->pointwise, .transform = *t};
    Grid *g = calloc(1, lay_out(&sizes, !!e->coupling, sizeof *g + CACHE_LINE));
    if (!g) return NULL;
    *g = sizes;
    lay_out(g, !!e->coupling, ((uintptr_t)(g + 1) / CACHE_LINE + 1) * CACHE_LINE);
    for (int64_t branch = 0; branch < g->branches; branch++) {
        for (int64_t b = 0; b < g->blocks; b++) {
            g->block[branch * g->blocks + b].phase.re += 1;
            set_spectrum(e, branch, b, g->spectrum + branch * g->blocks + b);
            set_factors(g, e, branch, b);
            real rates = g->spectrum[branch * g->blocks + b].jacobian * below(b, modes);
            g->largest_rate = larger(g->largest_rate, largest(rates));
        }
        for (int64_t b = modes / WIDTH; b < half_blocks(g); b++) set_lost(g, e, branch, b);
    }
    return g;
}

void free_grid(Grid *g) { free(g); }

/* Copy a slot of the state to an array by branch and mode, or from it. */
void copy_slot(const Grid *g, int64_t slot, double *modes, int64_t count, int64_t is_setting)
{
    for (int64_t branch = 0; branch < g->branches; branch++, modes += 2 * count)
        for (int64_t k = 0; k < count && k < g->modes; k++) {
            number *held = (number *)(g->block + branch * g->blocks + k / WIDTH) + slot;
            if (is_setting) {
                held->re[k % WIDTH] = modes[2 * k];
                held->im[k % WIDTH] = modes[2 * k + 1];
            }
            modes[2 * k] = held->re[k % WIDTH];
            modes[2 * k + 1] = held->im[k % WIDTH];
        }
}
