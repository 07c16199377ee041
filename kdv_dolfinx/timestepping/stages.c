/* One implicit Runge-Kutta step: its predictor, simplified Newton iteration and end value.
 * Compile with STAGES, COLUMNS of the band solver, and SAME_STEP.
 */
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#define MOST_ITERATIONS 50
#define MOST_LINEARISATIONS 4
#define LINEARISATION_COST 3 /* in iterations */
#define RUNAWAY 100          /* a correction this many times the solution */
#define NEGLIGIBLE 1e-70     /* far above where the band solver flushes values to zero */
/* Rates of contraction (Hairer and Wanner, Solving ODEs II, IV.8). */
#define SLOW_RATE 0.3    /* worth one new Jacobian, unless it is round-off that stalls */
#define TRUSTED_RATE 0.5 /* below it, the rate predicts the error that is left */
#define STALLED_RATE 0.9
#define WILD_GUESS 3   /* times the last step's rate of change */
/* Round-off in a correction grows with the condition of mass + step * stiffness. */
#define LEAST_NOISE 1e-11
#define NOISE_PER_CONDITION (100 * DBL_EPSILON)
#define MOST_NOISE 1e-4

enum { GROWS = -1, STALLS = -2, CRAWLS = -3 }; /* why Newton's method diverged */

/* A row of a table from c_calls.call_table. It serves any form, and any number of ranks. */
typedef void *function(void *, void *, void *, void *, void *, void *, void *);
typedef struct { function *function; void *arguments[7]; } call;

typedef struct { /* stages.py fills this, in this order */
  int64_t size, owned, point_size, rows;
  const double *knots, *rates, *to_middle, *to_end, *stages_to_end, *to_columns, *from_columns;
  const double *evolving, *stiffness_ratio;
  double *u, *increments, *residuals, *points, *jacobian_point, *columns, *shift_scale, *sum;
  const call *assembling, *solving, *first_factorising, *factorising, *summing;
  function *call_python;
  double direction, step, middle, factorised_step, jacobian_time;
  int64_t is_fresh, fresh_iterations, lost_iterations, has_raised;
} stages;

/* After an exception in Python nothing more is called, and every size is NaN. */
static void run(stages *s, const call *c)
{
  for (; c->function && !s->has_raised; c++) {
    void *const *a = c->arguments;
    const void *result = c->function(a[0], a[1], a[2], a[3], a[4], a[5], a[6]);
    s->has_raised = c->function == s->call_python && !result;
  }
}

/* out = start + factor * (the weighted sum of the increments) */
static void combine(const stages *s, const double *start, double factor, const double *weights,
                    double *restrict out)
{
  const int64_t size = s->size;
  const double *restrict increments = s->increments;
  double own[STAGES];
  for (int j = 0; j < STAGES; j++) own[j] = factor * weights[j];
  for (int64_t i = 0; i < size; i++) {
    double sum = 0;
#pragma GCC unroll 8
    for (int j = 0; j < STAGES; j++) sum += own[j] * increments[j * size + i];
    out[i] = start ? start[i] + sum : sum;
  }
}

/* The root of the summed squares of some vectors' evolving unknowns, over all ranks. */
static double size_of(stages *s, const double *vectors, int count)
{
  double sums[8] = {0};
  for (; count--; vectors += s->size) {
    int64_t i = 0;
    for (; i + 8 <= s->owned; i += 8)
      for (int l = 0; l < 8; l++) sums[l] += s->evolving[i + l] * vectors[i + l] * vectors[i + l];
    for (; i < s->owned; i++) sums[0] += s->evolving[i] * vectors[i] * vectors[i];
  }
  *s->sum = 0;
  for (int l = 0; l < 8; l++) *s->sum += sums[l];
  run(s, s->summing);
  return s->has_raised ? NAN : sqrt(*s->sum);
}

double round_off(const stages *s)
{ return fmin(LEAST_NOISE + NOISE_PER_CONDITION * *s->stiffness_ratio * s->step, MOST_NOISE); }

/* Assemble the residuals, at points that hold each stage's u and u_t. */
void evaluate(stages *s)
{
  for (int k = 0; k < STAGES; k++) {
    double *restrict point = s->points + k * s->point_size;
    for (int64_t i = 0; i < s->size; i++) point[i] = s->u[i] + s->increments[k * s->size + i];
    combine(s, NULL, s->direction / s->step, s->rates + k * STAGES, point + s->size);
  }
  memset(s->residuals, 0, STAGES * s->size * sizeof(double));
  run(s, s->assembling);
}

/* Replace the residuals by Newton's correction, through the eigenvectors of the Butcher matrix. */
void solve(stages *s)
{
  typedef double row __attribute__((vector_size(8 * COLUMNS), aligned(8)));
  typedef double eight __attribute__((vector_size(64), aligned(8)));
  const int64_t size = s->size;
  double *restrict residuals = s->residuals;
  row to[STAGES], *columns = (row *)s->columns;
  eight from[COLUMNS];
  memcpy(to, s->to_columns, sizeof to);
  for (int64_t i = 0; i < size; i++) {
    row sum = {0};
    for (int k = 0; k < STAGES; k++) sum += residuals[k * size + i] * to[k];
    columns[i] = sum;
  }
  memset(columns + size, 0, (s->rows - size) * sizeof(row));
  run(s, s->solving);
  memcpy(from, s->from_columns, sizeof from);
  for (int64_t i = 0; i < size; i++) {
    eight sum = {0};
    for (int c = 0; c < COLUMNS; c++) sum += s->columns[i * COLUMNS + c] * from[c];
    for (int k = 0; k < STAGES; k++) residuals[k * size + i] = sum[k];
  }
}

/* Subtract that correction, and return its size. */
double iterate(stages *s)
{
  evaluate(s);
  solve(s);
  for (int64_t i = 0; i < STAGES * s->size; i++) s->increments[i] -= s->residuals[i];
  return size_of(s, s->residuals, STAGES);
}

/* Assemble and factorise the Jacobian at `jacobian_point`. */
void factorise(stages *s)
{
  *s->shift_scale = s->direction / s->step;
  run(s, s->factorised_step ? s->factorising : s->first_factorising);
  s->factorised_step = s->step;
  s->jacobian_time = s->middle;
  s->is_fresh = 1;
}

/* Do that at the middle of the stages. */
void linearise(stages *s)
{
  combine(s, s->u, 1, s->to_middle, s->jacobian_point);
  combine(s, NULL, s->direction / s->step, s->to_end, s->jacobian_point + s->size);
  factorise(s);
}

/* Linearise if the old Jacobian has cost as many iterations as a new one would. */
void update_jacobian(stages *s)
{
  const int is_new_step = fabs(s->step - s->factorised_step) > SAME_STEP * s->step;
  if (is_new_step || s->lost_iterations >= LINEARISATION_COST) linearise(s);
}

/* Where even a fresh Jacobian converges slowly, the solution moves too fast to keep it. */
void note_iterations(stages *s, int64_t count)
{
  if (s->is_fresh) {
    s->fresh_iterations = count;
    s->lost_iterations = count > LINEARISATION_COST ? LINEARISATION_COST : 0;
  } else if (count > s->fresh_iterations)
    s->lost_iterations += count - s->fresh_iterations;
}

static double lagrange(const double *knots, int j, double time)
{
  double value = 1;
  for (int k = 0; k <= STAGES; k++)
    if (k != j) value *= (time - knots[k]) / (knots[j] - knots[k]);
  return value;
}

/* Continue the collocation polynomial of the increments, over a step of this start and length.
 *
 * That magnifies its last mode up to 300,000-fold. If the result is wild, one iteration from zero
 * with the old factors does better, provided that they are for a like step.
 */
void predict(stages *s, double start, double length)
{
  for (int k = 0; k < STAGES; k++) {
    double weights[STAGES];
    for (int j = 0; j < STAGES; j++)
      weights[j] = lagrange(s->knots, j + 1, start + length * s->knots[k + 1]) -
                   lagrange(s->knots, j + 1, start);
    combine(s, NULL, 1, weights, s->residuals + k * s->size);
  }
  const double most = WILD_GUESS * length * size_of(s, s->increments, STAGES);
  if (size_of(s, s->residuals, STAGES) <= most) {
    memcpy(s->increments, s->residuals, STAGES * s->size * sizeof(double));
    return;
  }
  memset(s->increments, 0, STAGES * s->size * sizeof(double));
  if (fabs(s->step - s->factorised_step) < SLOW_RATE * s->factorised_step) iterate(s);
}

/* Iterate until the estimated relative error is below the tolerance. Return the count. */
int newton(stages *s, double tolerance)
{
  update_jacobian(s);
  double scale = fmax(size_of(s, s->u, 1) * sqrt(STAGES), NEGLIGIBLE), previous = INFINITY;
  for (int count = 1, linearisations = 0; count <= MOST_ITERATIONS; count++) {
    const double size = iterate(s), rate = size / previous;
    if (count == 1) scale = fmax(scale, size_of(s, s->increments, STAGES));
    if (!(size < RUNAWAY * scale)) return GROWS;
    const double left = 0 < rate && rate < TRUSTED_RATE ? size * rate / (1 - rate) : size;
    if (left <= tolerance * scale || (rate > SLOW_RATE && size < round_off(s) * scale)) {
      note_iterations(s, count);
      return count;
    }
    previous = size;
    if (rate > (linearisations ? STALLED_RATE : SLOW_RATE)) {
      if (++linearisations > MOST_LINEARISATIONS) return STALLS;
      linearise(s);
      previous = INFINITY;
    }
  }
  return CRAWLS;
}

/* Write the value at the step's end. An auxiliary field must not carry its start value along. */
void end_value(stages *s, double *out)
{
  combine(s, s->u, 1, s->to_end, out);
  combine(s, s->u, 1, s->stages_to_end, s->residuals);
  for (int64_t i = 0; i < s->size; i++) out[i] = s->evolving[i] ? out[i] : s->residuals[i];
}
