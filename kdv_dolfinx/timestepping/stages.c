/* The linear combinations of a step's stages. Compile with STAGES, and COLUMNS of the solver. */
#include <stdint.h>
#include <string.h>

typedef struct { /* stages.py mirrors this */
  int64_t size, owned, point_size;
  const double *u, *to_rates, *to_columns, *from_columns, *evolving;
  double *increments, *residuals, *points, *columns, *square;
} stages;

/* Put each stage's u and u_t into its point, and clear its residual. */
void to_points(const stages *s)
{
  const int64_t size = s->size;
  const double *restrict increments = s->increments, *restrict u = s->u;
  for (int k = 0; k < STAGES; k++) {
    double *point = s->points + k * s->point_size, weights[STAGES];
    memcpy(weights, s->to_rates + k * STAGES, sizeof weights);
#pragma GCC ivdep
    for (int64_t i = 0; i < size; i++) {
      double rate = 0;
#pragma GCC unroll 8
      for (int j = 0; j < STAGES; j++) rate += weights[j] * increments[j * size + i];
      point[i] = u[i] + increments[k * size + i];
      point[size + i] = rate;
    }
  }
  memset(s->residuals, 0, STAGES * size * sizeof(double));
}

typedef double row __attribute__((vector_size(8 * COLUMNS), aligned(8)));

/* Take the residuals to the eigenvectors of the Butcher matrix. The solver has `rows` rows. */
void to_columns(const stages *s, int64_t rows)
{
  const row *restrict weights = (const row *)s->to_columns;
  row *restrict out = (row *)s->columns;
  for (int64_t i = 0; i < s->size; i++) {
    row sum = {0};
    for (int k = 0; k < STAGES; k++) sum += s->residuals[k * s->size + i] * weights[k];
    out[i] = sum;
  }
  memset(out + s->size, 0, (rows - s->size) * sizeof(row));
}

/* Take the solutions back, in place of the residuals. */
void from_columns(const stages *s)
{
  typedef double eight __attribute__((vector_size(64), aligned(8)));
  const eight *restrict weights = (const eight *)s->from_columns;
  for (int64_t i = 0; i < s->size; i++) {
    eight sum = {0};
    for (int c = 0; c < COLUMNS; c++) sum += s->columns[i * COLUMNS + c] * weights[c];
    for (int k = 0; k < STAGES; k++) s->residuals[k * s->size + i] = sum[k];
  }
}

/* Subtract that correction, and sum its squares over this rank's evolving unknowns. */
void correct(const stages *s)
{
  double *restrict increments = s->increments;
  const double *restrict correction = s->residuals;
  double sums[STAGES] = {0};
  for (int64_t i = 0; i < STAGES * s->size; i++) increments[i] -= correction[i];
  for (int64_t i = 0; i < s->owned; i++)
    for (int k = 0; k < STAGES; k++)
      sums[k] += s->evolving[i] * correction[k * s->size + i] * correction[k * s->size + i];
  *s->square = 0;
  for (int k = 0; k < STAGES; k++) *s->square += sums[k];
}
