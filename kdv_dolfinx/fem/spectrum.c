/* The Legendre series of vectors, cell by cell. Compile with SHAPES, those of one field. */
#include <stdint.h>
#include <string.h>

#define PADDED ((SHAPES + 3) / 4 * 4)

typedef struct { /* spectrum.py mirrors this */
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
  memset(out, 0, PADDED * sizeof *out);
  for (int64_t c = 0; c < l->components; c++) {
    const double scale = c ? l->scales[cell * (l->components - 1) + c - 1] : 1;
    for (int n = 0; n < SHAPES; n++, shapes += PADDED) {
      const double factor = scale * vector[dofs[n]];
      for (int k = 0; k < PADDED; k++) out[k] += factor * shapes[k];
    }
  }
}

/* Weighted energies by cell and degree. `sums` has them by degree, and then the window's norm. */
void energies(const layout *l, const double *vector, double *by_cell, double *sums)
{
  memset(by_cell, 0, l->cells * SHAPES * sizeof *by_cell);
  memset(sums, 0, (SHAPES + 1) * sizeof *sums);
  for (int64_t cell = 0; cell < l->cells; cell++, by_cell += SHAPES)
    for (int64_t field = 0; field < l->fields; field++) {
      double modes[PADDED], square = 0;
      series(l, cell, field, vector, modes);
      for (int k = 0; k < SHAPES; k++) {
        square += modes[k] * modes[k];
        by_cell[k] += l->weights[cell] * modes[k] * modes[k];
        sums[k] += l->weights[cell] * modes[k] * modes[k];
      }
      if (l->first_inside <= cell && cell < l->first_beyond) sums[SHAPES] += l->widths[cell] * square;
    }
}

/* The weighted Gram matrix of `count` vectors. */
void products(const layout *l, int64_t count, const double *vectors, double *out)
{
  double modes[count][PADDED], sums[count][count][PADDED];
  memset(sums, 0, sizeof sums);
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
