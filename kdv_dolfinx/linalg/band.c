/* LU factors of (shift * mass + stiffness) for one rank's stretch of a periodic band matrix.
 *
 * The stretch has `owned` unknowns and then `overlap` more, which are the first ones of the next
 * stretch. All but the first and the last `overlap` are eliminated, and `join` takes the rest.
 * Each SIMD lane works on its own shift, with common pivots. Compile with LANES (1, 2 or 4) and
 * COMPLEX (0 or 1).
 */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define PIVOT_THRESHOLD 0.01 /* rows are swapped only for a pivot 100 times larger */
#define NEGLIGIBLE 1e-100    /* decaying values stop here, before they turn denormal and slow */

#if LANES == 1
typedef double lanes;
#else
typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
#endif

#if COMPLEX
typedef struct { lanes re, im; } number;
static inline number times(number a, number b)
{ return (number){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
static inline void subtract(number *c, number a, number b)
{ *c = (number){c->re - a.re * b.re + a.im * b.im, c->im - a.re * b.im - a.im * b.re}; }
static inline void add_entry(number *c, number shift, double mass, double stiffness)
{ c->re += shift.re * mass + stiffness; c->im += shift.im * mass; }
static inline lanes squared(number a) { return a.re * a.re + a.im * a.im; }
static inline number inverse(number a)
{ lanes r = 1 / squared(a); return (number){a.re * r, -a.im * r}; }
#else
typedef struct { lanes re; } number;
static inline number times(number a, number b) { return (number){a.re * b.re}; }
static inline void subtract(number *c, number a, number b) { c->re -= a.re * b.re; }
static inline void add_entry(number *c, number shift, double mass, double stiffness)
{ c->re += shift.re * mass + stiffness; }
static inline lanes squared(number a) { return a.re * a.re; }
static inline number inverse(number a) { return (number){1 / a.re}; }
#endif

static const number zero;

/* The shifts are of one magnitude, so the first lane speaks for all. */
static inline double size(number a)
{ lanes s = squared(a); double first; memcpy(&first, &s, sizeof first); return first; }

static inline number flushed(number a)
{ return __builtin_expect(size(a) < NEGLIGIBLE * NEGLIGIBLE, 0) ? zero : a; }

static inline int64_t lesser(int64_t a, int64_t b) { return a < b ? a : b; }

static inline void swap(number *a, number *b) { number kept = *a; *a = *b; *b = kept; }

typedef struct { int16_t pivot, below, right; } extent;

/* Elimination works in `window`, a ring of `window_rows` (a power of two) rows, each from `width`
 * left of the diagonal to 2 `width` right of it. Finished columns of multipliers are appended to
 * `lower`, and finished rows, with the pivot inverted, to `upper`: a solve reads nothing else.
 * Record k of `border` holds column k of the first `overlap` rows, and row k's first `overlap`
 * columns. It decays along the stretch: from `reach` on it is zero, and its memory is not touched.
 */
typedef struct {
  int64_t owned, overlap, width, window_rows, rank, ranks, reach, upper_size;
  const number *shifts;
  const double *scale;
  number *window, *lower, *upper, *border;
  number *joined; /* the factors of all ranks' Schur complement, and a row for a right side */
  int64_t *joined_pivots;
  extent *extents;
  double *row_sizes; /* squared, for the rows of the window */
} stretch;

/* On one rank the CSR arrays hold the whole ring, which is unrolled while loading. */
typedef struct {
  int64_t rows;
  const int64_t *starts;
  const int32_t *columns;
  const double *mass, *stiffness;
  number shift;
} matrix;

#define SLOT(k) ((k) & (s.window_rows - 1))
#define DIAGONAL(k) (s.window + SLOT(k) * (3 * s.width + 1) + s.width)
#define TOP(k) (s.border + (k) * 2 * s.overlap)
#define LEFT(k) (TOP(k) + s.overlap)

static inline number *entry(stretch s, int64_t i, int64_t j)
{ return j < s.overlap ? LEFT(i) + j : i < s.overlap ? TOP(j) + i : DIAGONAL(i) + (j - i); }

static inline void load_row(stretch s, matrix m, int64_t i)
{
  const int copy = i >= m.rows; /* of one of the ring's first rows, past the seam */
  const int64_t row = copy ? i - s.owned : i;
  double largest = 0;
  memset(DIAGONAL(i) - s.width, 0, (3 * s.width + 1) * sizeof(number));
  for (int64_t at = m.starts[row]; at < m.starts[row + 1]; at++) {
    int64_t j = m.columns[at];
    if ((m.mass[at] == 0 && m.stiffness[at] == 0) || (j - row > s.width) != copy) continue;
    if (row - j > s.width) j += s.owned;
    number *target = entry(s, i, j);
    add_entry(target, m.shift, m.mass[at], m.stiffness[at]);
    if (size(*target) > largest) largest = size(*target);
    if (j - i > s.extents[i].right) s.extents[i].right = j - i;
    if (i - j > s.extents[j].below) s.extents[j].below = i - j;
  }
  s.row_sizes[SLOT(i)] = largest;
}

static inline double scaled_size(stretch s, int64_t k, int below)
{ return size(DIAGONAL(k + below)[-below]) / s.row_sizes[SLOT(k + below)]; }

static inline void choose_pivot(stretch s, int64_t k)
{
  extent *e = s.extents + k;
  double best = scaled_size(s, k, 0) / (PIVOT_THRESHOLD * PIVOT_THRESHOLD);
  if (best > 1) return;
  for (int i = 1; i <= e->below && k + i < s.owned; i++)
    if (scaled_size(s, k, i) > best) best = scaled_size(s, k, i), e->pivot = i;
  const int p = e->pivot;
  if (p == 0) return;
  const int mine = e->right, theirs = e[p].right + p;
  for (int j = 0; j <= mine || j <= theirs; j++) swap(DIAGONAL(k) + j, DIAGONAL(k + p) + j - p);
  for (int j = 0; j < s.overlap && k < s.reach; j++) swap(LEFT(k) + j, LEFT(k + p) + j);
  e->right = theirs;
  e[p].right = mine > p ? mine - p : 0;
  s.row_sizes[SLOT(k + p)] = s.row_sizes[SLOT(k)];
}

/* Move `reach` past all that eliminating unknown k can fill in. */
static inline int64_t extended_reach(stretch s, int64_t k)
{
  for (int j = 0; j < 2 * s.overlap && k < s.reach; j++)
    if (size(TOP(k)[j] = flushed(TOP(k)[j])) != 0)
      return lesser(s.reach > k + 3 * s.width ? s.reach : k + 3 * s.width + 1, s.owned + s.overlap);
  return s.reach;
}

static inline void eliminate(stretch s, int64_t k, number *restrict lower, number *restrict upper)
{
  extent *e = s.extents + k;
  const int right = e->right, below = e->below, border = k < s.reach ? s.overlap : 0;
  number *left = LEFT(k);
  memcpy(upper, DIAGONAL(k), (right + 1) * sizeof(number));
  const number reciprocal = upper[0] = inverse(upper[0]);
  for (int j = 0; j < border; j++) left[j] = flushed(left[j]);
  for (int i = 1; i <= below; i++) {
    number *restrict target = DIAGONAL(k + i) - i;
    const number multiplier = lower[i - 1] = times(target[0], reciprocal);
    for (int j = 1; j <= right; j++) subtract(target + j, multiplier, upper[j]);
    for (int j = 0; j < border; j++) subtract(LEFT(k + i) + j, multiplier, left[j]);
    if (right - i > e[i].right) e[i].right = right - i;
  }
  for (int i = 0; i < border; i++) {
    const number multiplier = TOP(k)[i] = times(flushed(TOP(k)[i]), reciprocal);
    for (int j = 1; j <= right; j++) subtract(TOP(k + j) + i, multiplier, upper[j]);
    for (int j = 0; j < border; j++) subtract(LEFT(i) + j, multiplier, left[j]);
  }
  if (below && below - 1 > e[1].below) e[1].below = below - 1;
}

/* Eliminate, and write what remains to `corner`, a square of side 2 overlap. */
void factorise(stretch *layout, int64_t rows, const int64_t *starts, const int32_t *columns,
               const double *mass, const double *stiffness, number *corner)
{
  stretch s = *layout;
  matrix m = {rows, starts, columns, mass, stiffness, zero};
  add_entry(&m.shift, *s.shifts, *s.scale, 0);
  const int64_t end = s.owned + s.overlap, gap = s.owned - s.overlap;
  /* A NaN times the border's last zeros lands up to 2 `width` past `reach`. */
  memset(s.border, 0, lesser(s.reach + 2 * s.width, end) * 2 * s.overlap * sizeof(number));
  memset(s.extents, 0, end * sizeof(extent));
  s.reach = lesser(s.overlap + 3 * s.width + 1, end);

  number *lower = s.lower, *upper = s.upper;
  int64_t loaded = 0;
  for (int64_t k = s.overlap; k < s.owned; k++) {
    while (loaded < lesser(k + s.width + 1, end)) load_row(s, m, loaded++);
    s.reach = extended_reach(s, k);
    choose_pivot(s, k);
    s.reach = extended_reach(s, k);
    eliminate(s, k, lower, upper);
    lower += s.extents[k].below;
    upper += s.extents[k].right + 1;
  }
  while (loaded < end) load_row(s, m, loaded++);
  layout->reach = s.reach;
  layout->upper_size = upper - s.upper;
  for (int64_t i = 0; i < 2 * s.overlap; i++)
    for (int64_t j = 0; j < 2 * s.overlap; j++)
      *corner++ = *entry(s, i < s.overlap ? i : i + gap, j < s.overlap ? j : j + gap);
}

static inline void add(number *c, number a)
{
  c->re += a.re;
#if COMPLEX
  c->im += a.im;
#endif
}

/* Sum and factorise all ranks' corners. Each has `overlap` unknowns, where its stretch starts. */
void join(const stretch *s, const number *corners)
{
  const int64_t n = s->overlap * s->ranks;
  if (!n) return;
  number(*a)[n] = (number(*)[n])s->joined;
  memset(a, 0, n * sizeof *a);
  for (int64_t first = 0; first < n; first += s->overlap)
    for (int64_t i = first; i < first + 2 * s->overlap; i++)
      for (int64_t j = first; j < first + 2 * s->overlap; j++) add(&a[i % n][j % n], *corners++);
  for (int64_t k = 0; k < n; k++) {
    int64_t p = k;
    for (int64_t i = k + 1; i < n; i++)
      if (size(a[i][k]) > size(a[p][k])) p = i;
    s->joined_pivots[k] = p;
    for (int64_t j = k; j < n; j++) swap(&a[k][j], &a[p][j]);
    a[k][k] = inverse(a[k][k]);
    for (int64_t i = k + 1; i < n; i++) {
      if (size(a[i][k] = times(a[i][k], a[k][k])) == 0) continue;
      for (int64_t j = k + 1; j < n; j++) subtract(&a[i][j], a[i][k], a[k][j]);
    }
  }
}

static void solve_joined(const stretch *s, const number *all_ends, number *x)
{
  const int64_t n = s->overlap * s->ranks;
  number(*a)[n] = (number(*)[n])s->joined, *y = a[n];
  memset(y, 0, sizeof *a);
  for (int64_t first = 0; first < n; first += s->overlap)
    for (int64_t i = first; i < first + 2 * s->overlap; i++) add(y + i % n, *all_ends++);
  for (int64_t k = 0; k < n; k++) {
    swap(y + k, y + s->joined_pivots[k]);
    for (int64_t i = k + 1; i < n; i++) subtract(y + i, a[i][k], y[k]);
  }
  for (int64_t k = n - 1; k >= 0; k--) {
    for (int64_t j = k + 1; j < n; j++) subtract(y + k, a[k][j], y[j]);
    y[k] = times(y[k], a[k][k]);
  }
  memcpy(x, y + s->rank * s->overlap, s->overlap * sizeof *x);
  memcpy(x + s->owned, y + (s->rank + 1) % s->ranks * s->overlap, s->overlap * sizeof *x);
}

/* Begin a solve, and copy the first and the last `overlap` entries of x to `ends`. */
void forward(const stretch *layout, number *restrict x, number *ends)
{
  const stretch s = *layout;
  const number *lower = s.lower;
  for (int64_t k = s.overlap; k < s.owned; k++) {
    const extent e = s.extents[k];
    if (e.pivot) swap(x + k, x + k + e.pivot);
    const number value = flushed(x[k]);
    for (int i = 1; i <= e.below; i++) subtract(x + k + i, *lower++, value);
    if (k < s.reach)
      for (int i = 0; i < s.overlap; i++) subtract(x + i, TOP(k)[i], value);
  }
  memcpy(ends, x, s.overlap * sizeof *x);
  memcpy(ends + s.overlap, x + s.owned, s.overlap * sizeof *x);
}

/* Finish it, with the ends of all ranks. */
void backward(const stretch *layout, number *restrict x, const number *all_ends)
{
  const stretch s = *layout;
  if (s.overlap) solve_joined(layout, all_ends, x);
  const number *upper = s.upper + s.upper_size;
  for (int64_t k = s.owned - 1; k >= s.overlap; k--) {
    number value = x[k];
    if (k < s.reach)
      for (int j = 0; j < s.overlap; j++) subtract(&value, LEFT(k)[j], x[j]);
    for (int j = s.extents[k].right; j > 0; j--) subtract(&value, *--upper, x[k + j]);
    x[k] = flushed(times(value, *--upper));
  }
}
