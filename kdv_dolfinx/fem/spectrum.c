/* The Legendre series of vectors, cell by cell. Compile with SHAPES, those of one field. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define PADDED ((SHAPES + 3) / 4 * 4)

typedef struct { /* spectrum.py fills this, in this order */
  int64_t cells, fields, dofs_a_cell, components, size, first_inside, first_beyond;
  const int32_t *dofs;
  const double *shapes; /* by field, component, shape and degree, the last padded */
  const double *scales, *weights, *widths;
} layout;

static inline void series(const layout *l, int64_t cell, int64_t field, const double *vector,
                          double *restrict out)
{
  const int32_t *dofs = l->dofs + cell * l->dofs_a_cell + field * SHAPES;
  const double *shapes = l->shapes + field * l->components * SHAPES * PADDED;
  typedef double four __attribute__((vector_size(32), aligned(8), may_alias));
  four sum[PADDED / 4] = {0};
  for (int64_t c = 0; c < l->components; c++) {
    const double scale = c ? l->scales[cell * (l->components - 1) + c - 1] : 1;
    for (int n = 0; n < SHAPES; n++, shapes += PADDED)
      for (int k = 0; k < PADDED / 4; k++) sum[k] += scale * vector[dofs[n]] * ((four *)shapes)[k];
  }
  memcpy(out, sum, sizeof sum);
}

/* The squared norm of the first missing mode, if a cell's energies by degree go on decaying.
 * The decay is taken from two modes at a time, since symmetry can make every other one vanish.
 * The lowest modes hold the level, which says nothing of it, so a low degree takes one at a time.
 */
static inline double missing_energy(const double *energies)
{
  const int by_pairs = SHAPES > 4;
  const double *end = energies + SHAPES;
  const double last = end[-1] + (by_pairs ? end[-2] : 0);
  const double before = by_pairs ? end[-3] + end[-4] : end[-2];
  const double decay = last > 0 ? last / fmax(last, before) : 0;
  return last * decay / (1 + by_pairs * sqrt(decay));
}

/* Write each cell's missing energy. `sums` gets the weighted energies by degree, the sum of the
 * missing ones, and the square of the window's norm.
 */
void energies(const layout *l, const double *vector, double *missing, double *sums)
{
  memset(sums, 0, (SHAPES + 2) * sizeof *sums);
  for (int64_t cell = 0; cell < l->cells; cell++) {
    double modes[PADDED], squares[SHAPES] = {0}, square = 0;
    for (int64_t field = 0; field < l->fields; field++) {
      series(l, cell, field, vector, modes);
      for (int k = 0; k < SHAPES; k++) squares[k] += modes[k] * modes[k];
    }
    for (int k = 0; k < SHAPES; k++) {
      square += squares[k];
      sums[k] += l->weights[cell] * squares[k];
    }
    sums[SHAPES] += missing[cell] = l->weights[cell] * missing_energy(squares);
    if (l->first_inside <= cell && cell < l->first_beyond) sums[SHAPES + 1] += l->widths[cell] * square;
  }
}

/* The weighted Gram matrix of four vectors. */
void products(const layout *l, const double *vectors, double *out)
{
  enum { count = 4 };
  double modes[count][PADDED], sums[count][count][PADDED] = {0};
  for (int64_t cell = 0; cell < l->cells; cell++)
    for (int64_t field = 0; field < l->fields; field++)
      for (int64_t i = 0; i < count; i++) {
        series(l, cell, field, vectors + i * l->size, modes[i]);
        for (int64_t j = 0; j <= i; j++)
          for (int k = 0; k < PADDED; k++)
            sums[i][j][k] += l->weights[cell] * modes[i][k] * modes[j][k];
      }
  for (int64_t i = 0; i < count; i++)
    for (int64_t j = 0; j <= i; j++) {
      double sum = 0;
      for (int k = 0; k < SHAPES; k++) sum += sums[i][j][k];
      out[i * count + j] = out[j * count + i] = sum;
    }
}
