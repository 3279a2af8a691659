/* The hot loops of the low-rank model: sparse products, and many small Gaussian posteriors. */

#define AHEAD 8

typedef struct {
    csr block; /* with no values, every entry counts as 1 */
    idx width;
    double *by_user, *by_item, *per_entry;
    int to_items;
} product;

/* One strip of columns stays in registers for a whole row, and in cache for a whole block. */
INLINE void multiply_strip(const product *p, idx first, int vectors, int weighted, int to_items) {
    const csr block = p->block;
    const idx width = p->width, last = block.indptr[block.rows] - 1;
    double *by_item = p->by_item + first;
    for (idx i = 0; i < block.rows; i++) {
        double *user = p->by_user + i * width + first;
        vec held[8];
        _Pragma("GCC unroll 8") for (int v = 0; v < vectors; v++)
            held[v] = to_items ? (vec)LOOSE(user + LANES * v) : ZERO;
        for (idx at = block.indptr[i], end = block.indptr[i + 1]; at < end; at++) {
            double *item = by_item + block.items[at] * width, weight = weighted ? block.values[at] : 1;
            /* A wide catalogue's rows are far apart, and the processor cannot guess the next. */
            const double *soon = by_item + block.items[at + AHEAD < last ? at + AHEAD : last] * width;
            _Pragma("GCC unroll 4") for (int v = 0; v < vectors; v += 2) __builtin_prefetch(soon + LANES * v);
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

/* The dot product of the user's and the item's row, at each entry of a block. */
INLINE int dots(const product *p) {
    for (idx i = 0; i < p->block.rows; i++)
        for (idx at = p->block.indptr[i]; at < p->block.indptr[i + 1]; at++) {
            double *user = p->by_user + i * p->width, *item = p->by_item + p->block.items[at] * p->width;
            vec sum = ZERO;
            idx k = 0;
            for (; k + LANES <= p->width; k += LANES) sum += LOOSE(user + k) * LOOSE(item + k);
            double total = (sum[0] + sum[1]) + (sum[2] + sum[3]);
            for (; k < p->width; k++) total += user[k] * item[k];
            p->per_entry[at] = total;
        }
    return 1;
}

/* A packed matrix is a lower triangle, row by row. Here there is one in each row of a wider table. */
typedef struct {
    double *first;
    idx stride;
} packed;

typedef struct {
    idx rows, size;
    const double *prior, *scales;
    packed sums;
    double *vectors, *inverses; /* one of the two */
} systems;

/* For each row, with A = prior + scale * sums: solve with A in place, or invert it. */
INLINE int solve(const systems *s) {
    idx n = s->size, tiles = tiles_for(n);
    tile *matrix = allocate_matrix(n);
    vec *x = allocate(3 * tiles * sizeof(vec)), scale = ZERO;
    if (!matrix || !x) return release(matrix), release(x), 0;
    for (idx first = 0; first < s->rows; first += LANES) {
        idx row[LANES];
        const double *from[LANES];
        EACH_LANE(l) {
            row[l] = first + l < s->rows ? first + l : first;
            from[l] = s->sums.first + row[l] * s->sums.stride, scale[l] = s->scales[row[l]];
        }
        memset(matrix + triangle(tiles - 1), 0, tiles * sizeof(tile));
        for (idx i = n; i < 3 * tiles; i++) *entry(matrix, i, i) = ZERO + 1.0;
        for (idx i = 0, at = 0; i < n; i++) {
            tile *strip = matrix + triangle(i / 3);
            for (idx j = 0; j <= i; j += 3, strip++) THREE(c) if (j + c <= i) {
                vec sums = {from[0][at], from[1][at], from[2][at], from[3][at]};
                strip->at[i % 3][c] = s->prior[at++] + scale * sums;
            }
        }
        for (idx i = 0; i < tiles; i++) mirror(matrix + triangle(i) + i);
        factorise(matrix, tiles, matrix + triangle(tiles), x);
        if (s->vectors) {
            for (idx i = 0; i < 3 * tiles; i++) EACH_LANE(l) x[i][l] = i < n ? s->vectors[row[l] * n + i] : 0;
            substitute(matrix, tiles, x);
            for (idx i = 0; i < n; i++) EACH_LANE(l) s->vectors[row[l] * n + i] = x[i][l];
            continue;
        }
        unfactorise(matrix, tiles, matrix + triangle(tiles));
        double *to[LANES];
        EACH_LANE(l) to[l] = s->inverses + row[l] * triangle(n);
        for (idx i = 0, at = 0; i < n; i++) {
            const tile *strip = matrix + triangle(i / 3);
            for (idx j = 0; j <= i; j += 3, strip++) THREE(c) if (j + c <= i) {
                EACH_LANE(l) to[l][at] = strip->at[i % 3][c][l];
                at++;
            }
        }
    }
    release(matrix), release(x);
    return 1;
}

typedef struct {
    idx rows, size, spread_size;
    const double *vectors, *vector_weights, *spread_weights;
    packed spreads, out;
} moments;

/* out = a x x' + b C for each row, where C may be smaller than x x'. */
INLINE int combine(const moments *m) {
    for (idx row = 0; row < m->rows; row++) {
        const double *restrict x = m->vectors + row * m->size;
        const double *restrict spread = m->spreads.first + row * m->spreads.stride;
        double *restrict to = m->out.first + row * m->out.stride, b = m->spread_weights[row];
        for (idx i = 0, at = 0; i < m->size; at += ++i) {
            double a = m->vector_weights[row] * x[i];
            idx j = 0;
            /* A vector may spill into the next line of the triangle, which then overwrites it. */
            if (i + LANES <= m->size && i > 1)
                for (; j <= i; j += LANES) LOOSE(to + at + j) = a * LOOSE((double *)x + j);
            for (; j <= i; j++) to[at + j] = a * x[j];
        }
        for (idx at = 0; at < triangle(m->spread_size); at++) to[at] += b * spread[at];
    }
    return 1;
}
