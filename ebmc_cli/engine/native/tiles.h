/* L D L' by 3 x 3 tiles, a matrix in each lane of `vec`. Included once for each precision. */

typedef struct { vec at[3][3]; } tile;

/* Entry (i, j) for j <= i. */
INLINE vec *entry(tile *a, idx i, idx j) { return &a[triangle(i / 3) + j / 3].at[i % 3][j % 3]; }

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
        tile sum;
        for (idx j = 0; j < i; j++) {
            const tile *above = a + triangle(j);
            store(&sum, row + j);
            for (idx k = 0; k < j; k++) multiply_add(&sum, -1, unscaled + k, 0, above + k, 1);
            store(unscaled + j, &sum);
            clear(&sum);
            multiply_add(&sum, +1, unscaled + j, 0, above + j, 0);
            store(row + j, &sum);
        }
        /* On its own, so that the compiler drops the upper triangle. */
        store(&sum, row + i);
        for (idx k = 0; k < i; k++) multiply_add(&sum, -1, unscaled + k, 0, row + k, 1);
        invert_tile(&sum, pivots + 3 * i);
        store(row + i, &sum);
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
