/* The interior penalty, as rows of `count` unknowns and weights that each give one jump. */
#include <stdint.h>

typedef struct {
  int64_t jumps, count;
  const int32_t *unknowns;
  const double *weights, *strengths;
} penalty;

void add_residuals(const penalty *p, int64_t stages, int64_t point_stride, int64_t size,
                   const double *point, double *out)
{
  for (; stages--; point += point_stride, out += size)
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
