/* The fixed part of a factorised kernel; kernel_source.py writes the rest.
 *
 * A kernel takes a cell's unknowns to the quadrature points, evaluates the factor of each test
 * derivative there, and takes those back to the shape functions. Each SIMD lane has its own cell.
 * SHAPES counts the shape functions of one field; tables are by shape and point.
 */
#include <math.h>
#include <stdint.h>

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
#define DOFS (FIELDS * SHAPES)
#define INLINE static inline __attribute__((always_inline))
#define FLAT(values) ((double *)(values))

typedef double lanes __attribute__((vector_size(8 * LANES)));

/* Some cells of one rank. `places` are where their matrices' entries lie in the global one's. */
typedef struct {
  int64_t cells, size, numbers_stride, point_stride;
  const int32_t *dofs, *places;
  const double *widths, *scales, *fixed;
} batch;

/* The `count` cells from `first`. Spare lanes repeat the last one. */
typedef struct { int64_t first, count, cells[LANES]; lanes width, scale; } group;

INLINE group group_from(const batch *b, int64_t first)
{
  group g = {first, b->cells - first < LANES ? b->cells - first : LANES};
  for (int l = 0; l < LANES; l++) {
    g.cells[l] = first + (l < g.count ? l : g.count - 1);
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

INLINE void take_samples(const group *g, int count, const double *by_cell, lanes *restrict out)
{
  for (int q = 0; q < count; q++)
    for (int l = 0; l < LANES; l++) out[q][l] = by_cell[g->cells[l] * count + q];
}

INLINE void gather(const batch *b, const group *g, int field, const double *vector, lanes *out)
{
#pragma GCC unroll 17
  for (int dof = field * SHAPES; dof < (field + 1) * SHAPES; dof++) {
    lanes value = {0};
#pragma GCC unroll 8
    for (int l = 0; l < LANES; l++) value[l] = vector[b->dofs[g->cells[l] * DOFS + dof]];
    *out++ = stretched(g, dof, value);
  }
}

/* Add `local` to the entries of `out` that `indices` gives, `stride` of them for each cell. */
INLINE void scatter(const group *g, int field, lanes *local, const int32_t *indices, int stride,
                    double *restrict out)
{
  for (int n = 0; n < SHAPES; n++) local[n] = stretched(g, field * SHAPES + n, local[n]);
  for (int l = 0; l < g->count; l++)
    for (int n = 0; n < SHAPES; n++)
      out[indices[(g->first + l) * stride + field * SHAPES + n]] += local[n][l];
}

static void to_points(const double (*table)[POINTS], const lanes *local, lanes factor,
                      lanes *restrict out)
{
  lanes sums[POINTS] = {0};
  for (int n = 0; n < SHAPES; n++)
#pragma GCC unroll 32
    for (int q = 0; q < POINTS; q++) sums[q] += table[n][q] * local[n];
  for (int q = 0; q < POINTS; q++) out[q] = factor * sums[q];
}

/* Add each shape function's sum over the points with these values. */
static void from_points(const double (*table)[POINTS], const lanes *values, lanes *restrict out)
{
  lanes sums[SHAPES] = {0};
  for (int q = 0; q < POINTS; q++)
#pragma GCC unroll 17
    for (int n = 0; n < SHAPES; n++) sums[n] += table[n][q] * values[q];
  for (int n = 0; n < SHAPES; n++) out[n] += sums[n];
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
