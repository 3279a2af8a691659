/* Products of a sparse block with dense tables. engine/products.py has the NumPy fallbacks. */

#define AHEAD 8 /* a table's row is prefetched this many entries before its use */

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
            /* With many items these rows are far apart, so hardware prefetching cannot help. */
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

/* The dot products at `count` consecutive entries of one user, which share that user's loads. */
INLINE void dots_at(const product *p, double *user, idx first, int count) {
    double *item[4];
    vec sum[4];
    const idx whole = p->width / LANES * LANES;
    _Pragma("GCC unroll 4") for (int e = 0; e < count; e++)
        item[e] = p->by_item + p->block.items[first + e] * p->width, sum[e] = ZERO;
    for (idx k = 0; k < whole; k += LANES)
        _Pragma("GCC unroll 4") for (int e = 0; e < count; e++) sum[e] += LOOSE(user + k) * LOOSE(item[e] + k);
    _Pragma("GCC unroll 4") for (int e = 0; e < count; e++) {
        double total = (sum[e][0] + sum[e][1]) + (sum[e][2] + sum[e][3]);
        for (idx k = whole; k < p->width; k++) total += user[k] * item[e][k];
        p->per_entry[first + e] = total;
    }
}

/* The dot product of the user's and the item's row, at each entry of a block. */
INLINE int dots(const product *p) {
    for (idx i = 0; i < p->block.rows; i++) {
        idx at = p->block.indptr[i], end = p->block.indptr[i + 1];
        for (; at + 4 <= end; at += 4) dots_at(p, p->by_user + i * p->width, at, 4);
        for (; at < end; at++) dots_at(p, p->by_user + i * p->width, at, 1);
    }
    return 1;
}

typedef struct {
    csr block;
    idx columns;
    idx *indptr; /* of the transposed block */
    int32_t *rows;
    double *values; /* optional */
} transposition;

/* A counting sort of the entries by column. */
INLINE int transpose_block(const transposition *t) {
    idx *next = t->indptr + 1, total = 0;
    memset(t->indptr, 0, (t->columns + 1) * sizeof(idx));
    for (idx at = 0; at < t->block.indptr[t->block.rows]; at++) next[t->block.items[at]]++;
    for (idx j = 0; j < t->columns; j++) total += next[j], next[j] = total - next[j];
    for (idx i = 0; i < t->block.rows; i++)
        for (idx at = t->block.indptr[i]; at < t->block.indptr[i + 1]; at++) {
            idx to = next[t->block.items[at]]++;
            t->rows[to] = (int32_t)i;
            if (t->values) t->values[to] = t->block.values[at];
        }
    return 1;
}
