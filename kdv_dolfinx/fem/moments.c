/* The L2 projection of a piecewise polynomial onto each cell of another mesh, integrated exactly.
 * Both have orthonormal Legendre coefficients, by cell and degree.
 */
#include <math.h>
#include <stdint.h>

typedef struct { int64_t cells, count; const double *nodes; double *coefficients; } piecewise;

/* Write a cell's polynomials at a rule's points on one piece of it, by degree and point. */
static void legendre(const piecewise *f, int64_t cell, double left, double right, int points,
                     const double *y, double (*out)[points])
{
  /* Offsets from the cell's end keep their digits where pieces are tiny. */
  const double width = f->nodes[cell + 1] - f->nodes[cell], offset = left - f->nodes[cell];
  double z[points], behind = 0;
  for (int q = 0; q < points; q++) z[q] = 2 * (offset + (right - left) * y[q]) / width - 1;
  for (int q = 0; q < points; q++) out[0][q] = 1;
  for (int k = 1; k < f->count; k++) {
    const double link = k / sqrt(4.0 * k * k - 1), over = 1 / link;
    for (int q = 0; q < points; q++)
      out[k][q] = (z[q] * out[k - 1][q] - behind * out[k > 1 ? k - 2 : 0][q]) * over;
    behind = link;
  }
}

/* Add the moments to `to`, and then to `missed` the squared norm that each of its cells misses. */
void project(const piecewise *from, const piecewise *to, int64_t points, const double *y,
             const double *weights, double *missed)
{
  double theirs[from->count][points], ours[to->count][points], rest[points];
  for (int pass = 0; pass < 2; pass++)
    for (int64_t cell = 0, source = 0; cell < to->cells; cell++) {
      double *moments = to->coefficients + cell * to->count;
      const double end = to->nodes[cell + 1], width = end - to->nodes[cell];
      for (double left = to->nodes[cell], right; left < end; left = right) {
        while (source + 1 < from->cells && from->nodes[source + 1] <= left) source++;
        right = source + 1 < from->cells ? fmin(from->nodes[source + 1], end) : end;
        legendre(from, source, left, right, points, y, theirs);
        legendre(to, cell, left, right, points, y, ours);
        for (int q = 0; q < points; q++) rest[q] = 0;
        for (int k = 0; k < from->count; k++)
          for (int q = 0; q < points; q++)
            rest[q] += from->coefficients[source * from->count + k] * theirs[k][q];
        for (int k = 0; k < to->count; k++)
          for (int q = 0; q < points; q++)
            if (pass) rest[q] -= moments[k] * ours[k][q];
            else moments[k] += (right - left) / width * weights[q] * rest[q] * ours[k][q];
        for (int q = 0; pass && q < points; q++)
          missed[cell] += (right - left) * weights[q] * rest[q] * rest[q];
      }
    }
}
