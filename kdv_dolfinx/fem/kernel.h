/* The fixed part of a factorised kernel; kernel_source.py writes the rest, after it.
 *
 * A kernel takes a cell's unknowns to the quadrature points, evaluates the factor of each test
 * derivative there, and takes those back to the shape functions. It defines SHAPES, the shape
 * functions of one field, and FIELDS. Tables are padded to PADDED shapes, so that all inner loops
 * fill whole SIMD registers.
 */
#include <math.h>
#include <stdint.h>

#define PADDED ((SHAPES + 3) / 4 * 4)
#define INLINE static inline __attribute__((always_inline))

/* Some cells of one rank. `places` are where their matrices' entries lie in the global one's. */
typedef struct {
  int64_t cells, size, numbers_stride, point_stride;
  const int32_t *dofs, *places;
  const double *widths, *scales, *fixed;
} batch;

/* A slope's shape function grows with its cell: `scaled` is 1 for those and 0 for the others. */
INLINE void stretches(const double *scaled, double scale, double *restrict out)
{ for (int n = 0; n < SHAPES; n++) out[n] = scaled[n] ? scale : 1; }

INLINE void gather(const double *vector, const int32_t *dofs, const double *stretch,
                   double *restrict out)
{ for (int n = 0; n < SHAPES; n++) out[n] = vector[dofs[n]] * stretch[n]; }

INLINE void scatter(const double *local, const int32_t *dofs, const double *stretch,
                    double *restrict vector)
{ for (int n = 0; n < SHAPES; n++) vector[dofs[n]] += local[n] * stretch[n]; }

INLINE void to_points(int points, const double *restrict by_shape, const double *restrict local,
                      double factor, double *restrict out)
{
  for (int q = 0; q < points; q++) out[q] = 0;
#pragma GCC unroll 17
  for (int n = 0; n < SHAPES; n++)
    for (int q = 0; q < points; q++) out[q] += by_shape[n * points + q] * local[n];
  for (int q = 0; q < points; q++) out[q] *= factor;
}

typedef double four __attribute__((vector_size(32), aligned(8), may_alias));

INLINE void add_row(double factor, const double *restrict row, double *restrict out)
{
#pragma GCC unroll 5
  for (int n = 0; n < PADDED; n += 4) *(four *)(out + n) += factor * *(const four *)(row + n);
}

/* Two sums at once hide the latency of the additions. */
INLINE void from_points(int points, const double *restrict by_point, const double *restrict values,
                        double *restrict local)
{
  double other[PADDED] = {0};
  for (int q = 0; q + 1 < points; q += 2) {
    add_row(values[q], by_point + q * PADDED, local);
    add_row(values[q + 1], by_point + (q + 1) * PADDED, other);
  }
  if (points % 2) add_row(values[points - 1], by_point + (points - 1) * PADDED, local);
  add_row(1, other, local);
}

/* Add, for each test shape, the sum over the points of it times that point's row of `rows`. */
INLINE void add_products(int points, const double *restrict by_shape, const double *restrict rows,
                         double *restrict block)
{
  for (int n = 0; n < SHAPES; n++) from_points(points, rows, by_shape + n * points, block + n * PADDED);
}

INLINE void scatter_block(const double *block, const int32_t *places, const double *test,
                          const double *trial, double *restrict data)
{
  for (int i = 0; i < SHAPES; i++)
    for (int j = 0; j < SHAPES; j++)
      data[places[i * FIELDS * SHAPES + j]] += block[i * PADDED + j] * test[i] * trial[j];
}

void find_places(int64_t cells, const int32_t *dofs, const int64_t *starts, const int32_t *columns,
                 int32_t *places)
{
  const int count = FIELDS * SHAPES;
  for (int64_t c = 0; c < cells; c++, dofs += count)
    for (int i = 0; i < count; i++)
      for (int64_t j = 0, at = starts[dofs[i]]; j < count; j++) {
        while (columns[at] != dofs[j])
          if (++at == starts[dofs[i] + 1]) at = starts[dofs[i]];
        *places++ = at;
      }
}
