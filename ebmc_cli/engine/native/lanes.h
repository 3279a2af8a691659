/* Invert four symmetric positive definite matrices at once, one in each lane of a vector.
 *
 * A matrix is the lower triangle of a grid of 3 x 3 tiles. Nine running sums and their operands
 * fill sixteen registers, and nine independent sums are enough to keep two FMA units busy. */
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Everything is inlined into module.c's entry points, which set the instruction set. */
#define INLINE static inline __attribute__((always_inline))
#define LANES 4
#define EACH_LANE(l) _Pragma("GCC unroll 4") for (int l = 0; l < LANES; l++)
#define THREE(i) _Pragma("GCC unroll 3") for (int i = 0; i < 3; i++)

typedef int64_t idx;
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef double loose_vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#define ZERO ((vec){0})
#define LOOSE(pointer) (*(loose_vec *)(pointer))

typedef struct {
    idx rows;
    const idx *indptr;
    const int32_t *items;
    const double *values;
} csr;

INLINE idx triangle(idx n) { return n * (n + 1) / 2; }
INLINE idx tiles_for(idx n) { return (n + 2) / 3; }
INLINE idx row_length(const csr *block, idx row) {
    return row < 0 ? 0 : block->indptr[row + 1] - block->indptr[row];
}

/* Memory that starts on a cache line. Not every C library has aligned_alloc, so the byte before
 * it holds the distance back to malloc's pointer. Give it back with `release`. */
INLINE void *allocate(size_t bytes) {
    unsigned char *raw = malloc(bytes + 64);
    if (!raw) return NULL;
    size_t skip = 64 - (uintptr_t)raw % 64;
    raw[skip - 1] = (unsigned char)skip;
    return raw + skip;
}

INLINE void release(void *start) {
    if (start) free((unsigned char *)start - ((unsigned char *)start)[-1]);
}

#include "tiles.h"

/* One logarithm per lane, not per pivot: exponents and mantissas are multiplied apart. */
INLINE void log_product(const vec *pivots, idx count, double *logs) {
    typedef int64_t bits __attribute__((vector_size(8 * LANES)));
    const int64_t mantissa = ((int64_t)1 << 52) - 1, one = (int64_t)1023 << 52;
    vec product = ZERO + 1.0;
    bits exponent = {0}, positive = ~exponent;
    for (idx i = 0; i < count; i++) {
        positive &= (bits)(pivots[i] > ZERO);
        bits word = (bits)(product * pivots[i]);
        exponent += (word >> 52) - 1023;
        product = (vec)((word & mantissa) | one);
    }
    EACH_LANE(l) logs[l] = positive[l] ? log(product[l]) + exponent[l] * 0.693147180559945309417 : NAN;
}

/* Invert in place a matrix of n x n tiles. A lane that is not positive definite gets a NaN
 * log-determinant. `scratch` holds 3 n vectors. */
INLINE void invert(tile *a, idx n, vec *scratch, double *log_determinants) {
    factorise(a, n, a + triangle(n), scratch);
    log_product(scratch, 3 * n, log_determinants);
    unfactorise(a, n, a + triangle(n));
}

/* y = Z x. Returns x' Z x through `form`. */
INLINE void apply(const tile *z, idx n, const vec *restrict x, vec *restrict y, vec *form) {
    for (idx i = 0; i < n; i++) {
        vec sum[3] = {ZERO, ZERO, ZERO};
        for (idx j = 0; j < i; j++, z++) THREE(c) {
            vec other = y[3 * j + c];
            THREE(r) {
                sum[r] += z->at[r][c] * x[3 * j + c];
                other += z->at[r][c] * x[3 * i + r];
            }
            y[3 * j + c] = other;
        }
        THREE(c) THREE(r) sum[r] += z->at[r][c] * x[3 * i + c];
        THREE(r) y[3 * i + r] = sum[r];
        z++;
    }
    vec total = ZERO;
    for (idx i = 0; i < 3 * n; i++) total += x[i] * y[i];
    *form = total;
}

/* x' Z x for the three columns of x. By symmetry, the tiles below the diagonal count twice. */
INLINE void three_forms(const tile *z, idx n, const vec (*x)[3], vec *forms) {
    THREE(v) forms[v] = ZERO;
    for (idx i = 0; i < n; i++, z++) {
        vec sum[3][3];
        THREE(r) THREE(v) sum[r][v] = ZERO;
        for (idx j = 0; j < i; j++, z++) THREE(c) THREE(r) THREE(v) sum[r][v] += z->at[r][c] * x[3 * j + c][v];
        THREE(r) THREE(v) sum[r][v] += sum[r][v];
        THREE(c) THREE(r) THREE(v) sum[r][v] += z->at[r][c] * x[3 * i + c][v];
        THREE(r) THREE(v) forms[v] += sum[r][v] * x[3 * i + r][v];
    }
}
