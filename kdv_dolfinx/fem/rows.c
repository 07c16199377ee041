/* What changes single rows of a residual or a matrix: the interior penalty and essential conditions.
 * A residual is taken for several stages, each with its own point and its own numbers.
 */
#include <stdint.h>

typedef struct { /* rows of `count` unknowns and weights, each of which gives one jump */
  int64_t jumps, count, point_stride, size;
  const int32_t *unknowns;
  const double *weights, *strengths;
} penalty;

void add_residuals(const penalty *p, int64_t stages, const double *point, double *out)
{
  for (; stages--; point += p->point_stride, out += p->size)
    for (int64_t j = 0, first = 0; j < p->jumps; j++, first += p->count) {
      double jump = 0;
      for (int64_t k = first; k < first + p->count; k++) jump += p->weights[k] * point[p->unknowns[k]];
      jump *= p->strengths[j];
      for (int64_t k = first; k < first + p->count; k++) out[p->unknowns[k]] += p->weights[k] * jump;
    }
}

void add_entries(const penalty *p, const int64_t *starts, const int32_t *columns, double *data)
{
  for (int64_t j = 0, first = 0; j < p->jumps; j++, first += p->count)
    for (int64_t k = first; k < first + p->count; k++)
      for (int64_t l = first; l < first + p->count; l++) {
        int64_t at = starts[p->unknowns[k]];
        while (columns[at] != p->unknowns[l]) at++;
        data[at] += p->strengths[j] * p->weights[k] * p->weights[l];
      }
}

typedef struct { /* the unknown in `row`, times `weight`, equals the number at `place` */
  int64_t row, place, point_stride, size;
  double weight;
} condition;

void fix_residuals(const condition *c, int64_t stages, int64_t numbers_stride,
                   const double *numbers, const double *point, double *out)
{
  for (; stages--; numbers += numbers_stride, point += c->point_stride, out += c->size)
    out[c->row] = point[c->row] - numbers[c->place] / c->weight;
}

void fix_row(int64_t row, int64_t diagonal, const int64_t *starts, const int32_t *columns,
             double *data)
{
  for (int64_t at = starts[row]; at < starts[row + 1]; at++) data[at] = diagonal * (columns[at] == row);
}

void clear(int64_t size, double *data)
{ while (size--) *data++ = 0; }
