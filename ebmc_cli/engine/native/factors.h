/* The hot loops of the low-rank model: sparse products, and many small Gaussian posteriors. */

typedef struct {
    csr block; /* with no values, every entry counts as 1 */
    idx width;
    double *by_user, *by_item;
    int to_items;
} product;

/* One strip of columns stays in registers for a whole row, and in cache for a whole block. */
INLINE void multiply_strip(const product *p, idx first, int vectors, int weighted, int to_items) {
    const csr block = p->block;
    const idx width = p->width;
    double *by_item = p->by_item + first;
    for (idx i = 0; i < block.rows; i++) {
        double *user = p->by_user + i * width + first;
        vec held[8];
        _Pragma("GCC unroll 8") for (int v = 0; v < vectors; v++)
            held[v] = to_items ? (vec)LOOSE(user + LANES * v) : ZERO;
        for (idx at = block.indptr[i], end = block.indptr[i + 1]; at < end; at++) {
            double *item = by_item + block.items[at] * width, weight = weighted ? block.values[at] : 1;
            _Pragma("GCC unroll 8") for (int v = 0; v < vectors; v++) {
                if (to_items) LOOSE(item + LANES * v) += weight * held[v];
                else held[v] += weight * LOOSE(item + LANES * v);
            }
        }
        if (!to_items) _Pragma("GCC unroll 8") for (int v = 0; v < vectors; v++)
            LOOSE(user + LANES * v) = held[v];
    }
}

INLINE void multiply_columns(const product *p, int weighted, int to_items) {
    idx first = 0;
    for (; p->width - first >= 8 * LANES; first += 8 * LANES) multiply_strip(p, first, 8, weighted, to_items);
    _Pragma("GCC unroll 8") for (int vectors = 7; vectors > 0; vectors--)
        if ((p->width - first) / LANES == vectors) multiply_strip(p, first, vectors, weighted, to_items);
    for (first = p->width / LANES * LANES; first < p->width; first++)
        for (idx i = 0; i < p->block.rows; i++) {
            double *user = p->by_user + i * p->width + first, held = to_items ? *user : 0;
            for (idx at = p->block.indptr[i]; at < p->block.indptr[i + 1]; at++) {
                double *item = p->by_item + p->block.items[at] * p->width + first;
                double weight = weighted ? p->block.values[at] : 1;
                if (to_items) *item += weight * held;
                else held += weight * *item;
            }
            if (!to_items) *user = held;
        }
}

/* by_user = block * by_item, or by_item += block' * by_user. */
INLINE int multiply(const product *p) {
    if (p->block.values) p->to_items ? multiply_columns(p, 1, 1) : multiply_columns(p, 1, 0);
    else p->to_items ? multiply_columns(p, 0, 1) : multiply_columns(p, 0, 0);
    return 1;
}

typedef struct {
    idx rows, size, width;
    const double *prior, *scales, *sums, *linear;
    double *means, *moments, *log_determinants;
} posteriors;

/* For each row, the Gaussian with precision A = prior + scale * sums and mean inverse(A) linear.
 * Symmetric matrices are lower triangles, row by row, at the start of a row of `width` numbers. */
INLINE int infer(const posteriors *p) {
    idx n = p->size, tiles = tiles_for(n);
    tile *matrix = allocate_matrix(n);
    vec *x = allocate(6 * tiles * sizeof(vec));
    if (!matrix || !x) return free(matrix), free(x), 0;
    vec *y = x + 3 * tiles, scale = ZERO, form;
    for (idx first = 0; first < p->rows; first += LANES) {
        idx row[LANES];
        const double *from[LANES];
        double *to[LANES], logs[LANES];
        EACH_LANE(l) {
            row[l] = first + l < p->rows ? first + l : first;
            from[l] = p->sums + row[l] * p->width, to[l] = p->moments + row[l] * p->width;
            scale[l] = p->scales[row[l]];
        }
        memset(matrix + triangle(tiles - 1), 0, tiles * sizeof(tile));
        for (idx i = 0; i < 3 * tiles; i++) {
            x[i] = ZERO;
            if (i >= n) { *entry(matrix, i, i) = ZERO + 1.0; continue; }
            EACH_LANE(l) x[i][l] = p->linear[row[l] * n + i];
            tile *strip = matrix + triangle(i / 3);
            for (idx j = 0, at = triangle(i); j <= i; j += 3, strip++) THREE(c) if (j + c <= i) {
                vec sums = {from[0][at], from[1][at], from[2][at], from[3][at]};
                strip->at[i % 3][c] = p->prior[at++] + scale * sums;
            }
        }
        for (idx i = 0; i < tiles; i++) mirror(matrix + triangle(i) + i);
        invert(matrix, tiles, y, logs);
        apply(matrix, tiles, x, y, &form);
        for (idx i = 0; i < n; i++) {
            const tile *strip = matrix + triangle(i / 3);
            for (idx j = 0, at = triangle(i); j <= i; j += 3, strip++) THREE(c) if (j + c <= i) {
                vec moment = strip->at[i % 3][c] + y[i] * y[j + c];
                EACH_LANE(l) to[l][at] = moment[l];
                at++;
            }
            EACH_LANE(l) p->means[row[l] * n + i] = y[i][l];
        }
        EACH_LANE(l) p->log_determinants[row[l]] = logs[l];
    }
    free(matrix), free(x);
    return 1;
}
