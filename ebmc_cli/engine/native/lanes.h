/* Invert four symmetric positive definite matrices at once, one in each lane of a vector.
 *
 * A matrix is the lower triangle of a grid of 3 x 3 tiles. Nine running sums and their operands
 * fill sixteen registers, and nine independent sums are enough to keep two FMA units busy. */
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
typedef struct { vec at[3][3]; } tile;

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

/* Entry (i, j) for j <= i. */
INLINE vec *entry(tile *a, idx i, idx j) { return &a[triangle(i / 3) + j / 3].at[i % 3][j % 3]; }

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

/* Room for a matrix of n rows, and for the row of tiles that `invert` works in. */
INLINE tile *allocate_matrix(idx n) { return allocate(triangle(tiles_for(n) + 1) * sizeof(tile)); }

/* c += sign * op(a) op(b), where each op may be a transposition. */
INLINE void multiply_add(tile *c, int sign, const tile *a, int flip_a, const tile *b, int flip_b) {
    THREE(k) THREE(i) THREE(j) {
        vec term = (flip_a ? a->at[k][i] : a->at[i][k]) * (flip_b ? b->at[j][k] : b->at[k][j]);
        c->at[i][j] = sign > 0 ? c->at[i][j] + term : c->at[i][j] - term;
    }
}

INLINE void store(tile *to, const tile *from) { THREE(i) THREE(j) to->at[i][j] = from->at[i][j]; }
INLINE void clear(tile *t) { THREE(i) THREE(j) t->at[i][j] = ZERO; }
INLINE void mirror(tile *t) { THREE(i) THREE(j) if (j > i) t->at[i][j] = t->at[j][i]; }

/* Invert one tile from its lower triangle, by L D L'. */
INLINE void invert_tile(tile *t, vec *pivots) {
    vec d0 = t->at[0][0], r0 = 1.0 / d0, l10 = t->at[1][0] * r0, l20 = t->at[2][0] * r0;
    vec d1 = t->at[1][1] - l10 * t->at[1][0], r1 = 1.0 / d1;
    vec g21 = t->at[2][1] - l20 * t->at[1][0], l21 = g21 * r1;
    vec d2 = t->at[2][2] - l20 * t->at[2][0] - l21 * g21, r2 = 1.0 / d2;
    vec m20 = l21 * l10 - l20;
    t->at[2][2] = r2;
    t->at[2][1] = -l21 * r2;
    t->at[2][0] = m20 * r2;
    t->at[1][1] = r1 - l21 * t->at[2][1];
    t->at[1][0] = -l10 * r1 - l21 * t->at[2][0];
    t->at[0][0] = r0 + l10 * l10 * r1 + m20 * t->at[2][0];
    mirror(t);
    pivots[0] = d0, pivots[1] = d1, pivots[2] = d2;
}

/* A = L D L' by tiles: L below the diagonal, and the inverse of each D on it. */
INLINE void factorise(tile *a, idx n, tile *unscaled, vec *pivots) {
    for (idx i = 0; i < n; i++) {
        tile *row = a + triangle(i);
        for (idx j = 0; j <= i; j++) {
            const tile *above = a + triangle(j);
            tile sum;
            store(&sum, row + j);
            for (idx k = 0; k < j; k++) multiply_add(&sum, -1, unscaled + k, 0, above + k, 1);
            if (j == i) {
                invert_tile(&sum, pivots + 3 * i);
            } else {
                store(unscaled + j, &sum);
                clear(&sum);
                multiply_add(&sum, +1, unscaled + j, 0, above + j, 0);
            }
            store(row + j, &sum);
        }
    }
}

/* From L and D to Z, the inverse of A, last column first: Z = inverse(D) + (I - L') Z. */
INLINE void unfactorise(tile *a, idx n, tile *column) {
    for (idx j = n - 2; j >= 0; j--) {
        tile sum;
        for (idx k = j + 1; k < n; k++) store(column + k, a + triangle(k) + j);
        for (idx i = j + 1; i < n; i++) {
            tile *row = a + triangle(i);
            const tile *below = row + i;
            clear(&sum);
            for (idx k = j + 1; k <= i; k++) multiply_add(&sum, -1, row + k, 0, column + k, 0);
            for (idx k = i + 1; k < n; k++) multiply_add(&sum, -1, below += k, 1, column + k, 0);
            store(row + j, &sum);
        }
        store(&sum, a + triangle(j) + j);
        for (idx k = j + 1; k < n; k++) multiply_add(&sum, -1, column + k, 1, a + triangle(k) + j, 0);
        mirror(&sum);
        store(a + triangle(j) + j, &sum);
    }
}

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

/* x = inverse(A) x, from the output of `factorise`. */
INLINE void substitute(const tile *a, idx n, vec *x) {
    for (idx i = 0; i < n; i++)
        for (idx j = 0; j < i; j++)
            THREE(c) THREE(r) x[3 * i + r] -= a[triangle(i) + j].at[r][c] * x[3 * j + c];
    for (idx j = n - 1; j >= 0; j--) {
        vec sum[3] = {ZERO, ZERO, ZERO};
        THREE(c) THREE(r) sum[r] += a[triangle(j) + j].at[r][c] * x[3 * j + c];
        for (idx i = j + 1; i < n; i++)
            THREE(c) THREE(r) sum[r] -= a[triangle(i) + j].at[c][r] * x[3 * i + c];
        THREE(r) x[3 * j + r] = sum[r];
    }
}
