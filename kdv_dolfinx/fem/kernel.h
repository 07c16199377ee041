/* The fixed part of a factorised kernel; kernel_source.py writes the rest.
 *
 * A kernel takes a cell's unknowns to the quadrature points, evaluates the factor of each test
 * derivative there, and takes those back to the shape functions. Each SIMD lane has its own cell.
 *
 * The rule is symmetric, so even and odd functions need only half of its points (the even-odd
 * decomposition). A `half_table` has a row for each of a field's SHAPES,
 * with a mirrored pair's mean and half difference in their place; a row ends in 1 if it is odd.
 */
#include <math.h>
#include <stdint.h>

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
#define DOFS (FIELDS * SHAPES)
#define HALF ((POINTS + 1) / 2)
#define INLINE static inline __attribute__((always_inline))
#define SHARED static __attribute__((noinline)) /* which compiles three times as fast */
#define FLAT(values) ((double *)(values))

typedef double lanes __attribute__((vector_size(8 * LANES)));
typedef double half_table[SHAPES][HALF + 1];

/* Some cells of one rank. `places` are where their matrices' entries lie in the global one's. */
typedef struct {
  int64_t cells, size, numbers_stride, point_stride;
  const int32_t *dofs, *places;
  const double *widths, *scales, *fixed;
} batch;

/* The `count` cells from `first`. Spare lanes repeat the last one. */
typedef struct {
  int64_t first, count, cells[LANES];
  const int32_t *dofs[LANES];
  lanes width, scale;
} group;

SHARED group group_from(const batch *b, int64_t first)
{
  group g = {first, b->cells - first < LANES ? b->cells - first : LANES};
  for (int l = 0; l < LANES; l++) {
    g.cells[l] = first + (l < g.count ? l : g.count - 1);
    g.dofs[l] = b->dofs + g.cells[l] * DOFS;
    g.width[l] = b->widths[g.cells[l]];
    g.scale[l] = b->scales[g.cells[l]];
  }
  return g;
}

INLINE lanes width_to(const group *g, int power)
{
  lanes result = (lanes){0} + 1;
  for (int k = 0; k < power || k < -power; k++) result *= g->width;
  return power < 0 ? 1 / result : result;
}

/* A slope's shape function grows with its cell. */
INLINE lanes stretched(const group *g, int dof, lanes value)
{ return is_scaled[dof] ? value * g->scale : value; }

SHARED void take_samples(const group *g, int count, const double *by_cell, lanes *restrict out)
{
  for (int q = 0; q < count; q++)
    for (int l = 0; l < LANES; l++) out[q][l] = by_cell[g->cells[l] * count + q];
}

/* Replace the entries of each mirrored pair by their sum and their difference. */
INLINE void fold(int field, lanes *local)
{
#pragma GCC unroll 17
  for (int n = 0; n < SHAPES; n++) {
    const int other = mirrors[field][n];
    const lanes difference = local[n] - local[other];
    if (other > n) local[n] += local[other], local[other] = difference;
  }
}

SHARED void gather(const group *g, int field, const double *vector, lanes *out)
{
#pragma GCC unroll 1
  for (int n = 0, dof = field * SHAPES; n < SHAPES; n++, dof++) {
    lanes value = {0};
    for (int l = 0; l < LANES; l++) value[l] = vector[g->dofs[l][dof]];
    out[n] = stretched(g, dof, value);
  }
  fold(field, out);
}

/* Add `local` to the entries of `out` that `indices` gives, `stride` of them for each cell. */
SHARED void scatter(const group *g, int field, lanes *local, const int32_t *indices, int stride,
                    double *restrict out)
{
  fold(field, local);
  for (int n = 0; n < SHAPES; n++) local[n] = stretched(g, field * SHAPES + n, local[n]);
  for (int l = 0; l < g->count; l++)
    for (int n = 0; n < SHAPES; n++)
      out[indices[(g->first + l) * stride + field * SHAPES + n]] += local[n][l];
}

SHARED void to_points(const half_table table, const lanes *local, lanes factor, lanes *restrict out)
{
  lanes even[HALF] = {0}, odd[HALF] = {0};
#pragma GCC unroll 17
  for (int n = 0; n < SHAPES; n++)
    if (table[n][HALF]) for (int q = 0; q < HALF; q++) odd[q] += table[n][q] * local[n];
    else for (int q = 0; q < HALF; q++) even[q] += table[n][q] * local[n];
  for (int q = 0; q < HALF; q++) {
    out[POINTS - 1 - q] = factor * (even[q] - odd[q]);
    out[q] = factor * (even[q] + odd[q]);
  }
}

/* Add each shape function's sum over the points with these values. */
SHARED void from_points(const half_table table, const lanes *values, lanes *restrict out)
{
  lanes even[HALF], odd[HALF];
  for (int q = 0; q < HALF; q++) {
    const lanes opposite = q < POINTS / 2 ? values[POINTS - 1 - q] : (lanes){0};
    even[q] = values[q] + opposite;
    odd[q] = values[q] - opposite;
  }
#pragma GCC unroll 17
  for (int n = 0; n < SHAPES; n++)
    if (table[n][HALF]) for (int q = 0; q < HALF; q++) out[n] += table[n][q] * odd[q];
    else for (int q = 0; q < HALF; q++) out[n] += table[n][q] * even[q];
}

INLINE void weigh(lanes *values, lanes factor)
{ for (int q = 0; q < POINTS; q++) values[q] *= weights[q] * factor; }

INLINE void add_integral(const group *g, const lanes *values, double *out)
{
  for (int l = 0; l < g->count; l++)
    for (int q = 0; q < POINTS; q++) *out += values[q][l];
}

void find_places(int64_t cells, const int32_t *dofs, const int64_t *starts, const int32_t *columns,
                 int32_t *places)
{
  for (int64_t c = 0; c < cells; c++, dofs += DOFS)
    for (int i = 0; i < DOFS; i++)
      for (int64_t j = 0, at = starts[dofs[i]]; j < DOFS; j++) {
        while (columns[at] != dofs[j])
          if (++at == starts[dofs[i] + 1]) at = starts[dofs[i]];
        *places++ = at;
      }
}
