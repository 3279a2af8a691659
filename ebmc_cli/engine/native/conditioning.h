/* The E-step for a full covariance. engine/conditioning.py has the formulas and the NumPy fallback.
 *
 * Square matrices have one extra row and column, which are zero in the inputs and ignored in the
 * sums. The index sets of shorter rows are padded with that extra index. */

typedef struct {
    csr block;
    idx items;
    idx direct_most, missing_least; /* row lengths; rows between the two are left to LAPACK */
    const double *covariance, *precision;
    double dof; /* of the Student t; 0 for a normal distribution */
    double *weights, *forms, *log_determinants;
    double *outer, *missing, *weighted; /* the sums, or all NULL */
} conditioning;

typedef double pair __attribute__((vector_size(16), aligned(8), may_alias));

/* Up to four rows, and the index set that each is solved on. */
typedef struct {
    idx row[LANES], length[LANES], longest, tiles;
    int32_t (*set)[LANES];
    tile *matrix;
    vec *x, *y, *dense, *product;
    idx *order, ordered; /* the block's rows, shortest first */
} group;

INLINE void close_group(group *g) {
    release(g->set), release(g->matrix), release(g->x), free(g->order);
}

/* Sorts the rows by length, so that rows that share a SIMD vector need little padding. */
INLINE int open_group(group *g, const csr *block, idx items, idx largest_set) {
    idx room = items + 16;
    g->set = allocate(room * sizeof *g->set);
    g->matrix = allocate_matrix(largest_set);
    g->x = allocate(4 * room * sizeof(vec));
    g->order = calloc(block->rows + items + 2, sizeof(idx));
    if (!g->set || !g->matrix || !g->x || !g->order) return close_group(g), 0;
    g->y = g->x + room, g->dense = g->y + room, g->product = g->dense + room;
    idx *next = g->order + block->rows;
    for (idx i = 0; i < block->rows; i++) next[row_length(block, i) + 1]++;
    for (idx k = 0; k < items; k++) next[k + 1] += next[k];
    for (idx i = 0; i < block->rows; i++) g->order[next[row_length(block, i)]++] = i;
    g->ordered = 0;
    return 1;
}

/* Sorted rows lie far apart in memory, so they are prefetched. */
INLINE void prefetch_rows(const group *g, const csr *block, const double *weights) {
    if (g->ordered + 2 * LANES > block->rows) return;
    EACH_LANE(l) {
        __builtin_prefetch(block->indptr + g->order[g->ordered + LANES + l]);
        const idx *ends = block->indptr + g->order[g->ordered + l];
        for (idx at = ends[0]; at < ends[1]; at += 8) {
            __builtin_prefetch(block->items + at);
            __builtin_prefetch(block->values + at);
            __builtin_prefetch(weights + at, 1);
        }
    }
}

/* Take the next rows whose length is from `least` to `most`. An unused lane gets row -1. */
INLINE int next_rows(group *g, const csr *block, idx least, idx most) {
    while (g->ordered < block->rows && row_length(block, g->order[g->ordered]) < least) g->ordered++;
    EACH_LANE(l) {
        int fits = g->ordered < block->rows && row_length(block, g->order[g->ordered]) <= most;
        g->row[l] = fits ? g->order[g->ordered++] : -1;
    }
    return g->row[0] >= 0;
}

/* matrix = source[set, set]. Two lanes at a time, so that six rows' addresses stay in registers. */
INLINE void gather_sets(group *g, const double *source, idx items) {
    const int32_t (*set)[LANES] = g->set;
    for (idx i = 0, tiles = g->tiles; i < tiles; i++)
        for (int l = 0; l < LANES; l += 2) {
            const double *first[3], *second[3];
            THREE(r) first[r] = source + set[3 * i + r][l] * (items + 1);
            THREE(r) second[r] = source + set[3 * i + r][l + 1] * (items + 1);
            tile *to = g->matrix + triangle(i);
            for (const int32_t (*at)[LANES] = set; at <= set + 3 * i; at += 3, to++) THREE(c) {
                idx a = at[c][l], b = at[c][l + 1];
                THREE(r) ((pair *)&to->at[r][c])[l / 2] = (pair){first[r][a], second[r][b]};
            }
        }
}

/* The inverse of source[set, set] in each lane, padded with the identity. */
INLINE void invert_sets(group *g, const double *source, idx items, double *log_determinants) {
    g->longest = 0;
    EACH_LANE(l) if (g->length[l] > g->longest) g->longest = g->length[l];
    g->tiles = tiles_for(g->longest);
    EACH_LANE(l) for (idx a = g->length[l]; a < 3 * g->tiles; a++) g->set[a][l] = items;
    gather_sets(g, source, items);
    EACH_LANE(l) for (idx a = g->length[l]; a < 3 * g->tiles; a++) (*entry(g->matrix, a, a))[l] = 1;
    invert(g->matrix, g->tiles, g->y, log_determinants);
}

INLINE void use_observed_sets(group *g, const csr *block) {
    int32_t (*set)[LANES] = g->set;
    EACH_LANE(l) {
        idx length = g->length[l] = row_length(block, g->row[l]);
        const int32_t *from = block->items + (length ? block->indptr[g->row[l]] : 0);
        for (idx a = 0; a < length; a++) set[a][l] = from[a];
    }
}

/* target[set, set] += scale * y y' - Z, at least in the lower triangle. It overwrites Z. */
INLINE void scatter_sets(const group *g, double *target, idx items, const vec *scale) {
    typedef double lane __attribute__((may_alias));
    const int32_t (*set)[LANES] = g->set;
    const vec *y = g->y;
    for (idx i = 0, tiles = g->tiles; i < tiles; i++) {
        tile *row = g->matrix + triangle(i);
        vec scaled[3];
        THREE(r) scaled[r] = *scale * y[3 * i + r];
        for (idx j = 0; j <= i; j++)
            THREE(c) THREE(r) row[j].at[r][c] = scaled[r] * y[3 * j + c] - row[j].at[r][c];
        for (int l = 0; l < LANES; l++) {
            double *to[3];
            THREE(r) to[r] = target + set[3 * i + r][l] * (items + 1);
            const lane *from = (const lane *)row + l;
            const int32_t *at = set[0] + l;
            for (idx j = 0; j < i; j++, from += 9 * LANES, at += 3 * LANES) THREE(c) {
                idx column = at[c * LANES];
                THREE(r) to[r][column] += from[(3 * r + c) * LANES];
            }
            THREE(c) THREE(r) if (c <= r) to[r][at[c * LANES]] += from[(3 * r + c) * LANES];
        }
    }
}

/* Store each row's y' P y and log-determinant, and write its Student t weight to `w`. */
INLINE void record(const conditioning *c, const group *g, const vec *form, const double *logs, vec *w) {
    EACH_LANE(l) {
        (*w)[l] = c->dof > 0 ? (c->dof + row_length(&c->block, g->row[l])) / (c->dof + (*form)[l]) : 1;
        if (g->row[l] >= 0) c->forms[g->row[l]] = (*form)[l], c->log_determinants[g->row[l]] = logs[l];
    }
}

INLINE void solve_directly(const conditioning *c, group *g) {
    double logs[LANES];
    vec form, weight;
    use_observed_sets(g, &c->block);
    prefetch_rows(g, &c->block, c->weights);
    vec *x = g->x, *y = g->y;
    idx start[LANES];
    EACH_LANE(l) start[l] = g->length[l] ? c->block.indptr[g->row[l]] : 0;
    invert_sets(g, c->covariance, c->items, logs);
    idx shortest = g->longest;
    EACH_LANE(l) if (g->length[l] < shortest) shortest = g->length[l];
    const double *values = c->block.values;
    for (idx a = 0; a < shortest; a++)
        x[a] = (vec){values[start[0] + a], values[start[1] + a], values[start[2] + a], values[start[3] + a]};
    for (idx a = shortest; a < 3 * g->tiles; a++)
        EACH_LANE(l) x[a][l] = a < g->length[l] ? values[start[l] + a] : 0;
    apply(g->matrix, g->tiles, x, y, &form);
    record(c, g, &form, logs, &weight);
    double *weights = c->weights, *weighted = c->weighted;
    for (idx a = 0; a < shortest; a++) EACH_LANE(l) weights[start[l] + a] = y[a][l];
    EACH_LANE(l) for (idx a = shortest; a < g->length[l]; a++) weights[start[l] + a] = y[a][l];
    if (!c->outer) return;
    /* The padding adds zero, at the index past the last item. */
    for (idx a = 0, longest = g->longest; a < longest; a++) {
        vec term = weight * y[a];
        EACH_LANE(l) weighted[g->set[a][l]] += term[l];
    }
    scatter_sets(g, c->outer, c->items, &weight);
}

/* product = precision * dense, eight items at a time. */
INLINE void times_precision(const conditioning *c, group *g) {
    idx q = c->items;
    for (idx first = 0; first < q; first += 8) {
        const double *from[8];
        vec sum[8];
        _Pragma("GCC unroll 8") for (int r = 0; r < 8; r++)
            from[r] = c->precision + (first + r < q ? first + r : q) * (q + 1), sum[r] = ZERO;
        for (idx j = 0; j < q; j++)
            _Pragma("GCC unroll 8") for (int r = 0; r < 8; r++) sum[r] += from[r][j] * g->dense[j];
        _Pragma("GCC unroll 8") for (int r = 0; r < 8; r++) g->product[first + r] = sum[r];
    }
}

/* outer += weight * alpha alpha' over the four rows. `alpha` has a padded row of doubles per lane. */
INLINE void add_outer_products(const conditioning *c, const double *alpha, idx stride, const vec *w) {
    for (idx i = 0; i < c->items; i++) {
        double scaled[LANES], *to = c->outer + i * (c->items + 1);
        EACH_LANE(l) c->weighted[i] += scaled[l] = (*w)[l] * alpha[l * stride + i];
        idx j = 0;
        for (; j <= i && j + LANES <= c->items; j += LANES) {
            vec sum = LOOSE(to + j);
            EACH_LANE(l) sum += scaled[l] * LOOSE(alpha + l * stride + j);
            LOOSE(to + j) = sum;
        }
        for (; j <= i; j++) EACH_LANE(l) to[j] += scaled[l] * alpha[l * stride + j];
    }
}

/* Fill in the missing entries with their conditional means; alpha is the precision times that. */
INLINE void solve_through_missing(const conditioning *c, group *g) {
    const csr *block = &c->block;
    idx q = c->items, stride = q + LANES;
    double logs[LANES];
    vec form, weight;
    memset(g->dense, 0, (q + 1) * sizeof(vec));
    EACH_LANE(l) {
        g->length[l] = 0;
        if (g->row[l] < 0) continue;
        idx next = 0, count = 0;
        for (idx at = block->indptr[g->row[l]]; at < block->indptr[g->row[l] + 1]; at++, next++) {
            while (next < block->items[at]) g->set[count++][l] = next++;
            g->dense[next][l] = block->values[at];
        }
        while (next < q) g->set[count++][l] = next++;
        g->length[l] = count;
    }
    invert_sets(g, c->precision, q, logs);
    times_precision(c, g);
    g->product[q] = ZERO;
    for (idx a = 0; a < 3 * g->tiles; a++) EACH_LANE(l) g->x[a][l] = g->product[g->set[a][l]][l];
    apply(g->matrix, g->tiles, g->x, g->y, &form);
    for (idx a = 0; a < 3 * g->tiles; a++) EACH_LANE(l) g->dense[g->set[a][l]][l] = -g->y[a][l];
    times_precision(c, g);
    form = ZERO;
    for (idx j = 0; j < q; j++) form += g->dense[j] * g->product[j];
    record(c, g, &form, logs, &weight);
    double *alpha = memset(g->x, 0, LANES * stride * sizeof(double));
    EACH_LANE(l) if (g->row[l] >= 0)
        for (idx at = block->indptr[g->row[l]]; at < block->indptr[g->row[l] + 1]; at++)
            alpha[l * stride + block->items[at]] = c->weights[at] = g->product[block->items[at]][l];
    if (!c->outer) return;
    add_outer_products(c, alpha, stride, &weight);
    weight = ZERO;
    scatter_sets(g, c->missing, q, &weight);
}

INLINE int condition(const conditioning *c) {
    group g;
    idx most_missing = c->items - c->missing_least;
    if (!open_group(&g, &c->block, c->items, c->direct_most > most_missing ? c->direct_most : most_missing))
        return 0;
    while (next_rows(&g, &c->block, 0, c->direct_most)) solve_directly(c, &g);
    while (next_rows(&g, &c->block, c->missing_least, c->items)) solve_through_missing(c, &g);
    close_group(&g);
    return 1;
}

typedef struct {
    csr block, targets;
    idx items, direct_most;
    const double *covariance, *cross;
    double *explained;
} explaining;

/* cross[t, set] P cross[t, set]' for each target t of each row. */
INLINE int explain(const explaining *e) {
    group g;
    if (!open_group(&g, &e->block, e->items, e->direct_most)) return 0;
    while (next_rows(&g, &e->block, 0, e->direct_most)) {
        double logs[LANES];
        idx most = 0;
        EACH_LANE(l) if (row_length(&e->targets, g.row[l]) > most) most = row_length(&e->targets, g.row[l]);
        if (most == 0) continue;
        use_observed_sets(&g, &e->block);
        invert_sets(&g, e->covariance, e->items, logs);
        /* Three targets at a time. Their vectors are interleaved, and run on from g.x into g.dense. */
        for (idx t = 0; t < most; t += 3) {
            const double *from[3][LANES];
            idx at[3][LANES];
            vec forms[3];
            THREE(n) EACH_LANE(l) {
                at[n][l] = t + n < row_length(&e->targets, g.row[l]) ? e->targets.indptr[g.row[l]] + t + n : -1;
                from[n][l] = e->cross + (at[n][l] < 0 ? 0 : e->targets.items[at[n][l]]) * (e->items + 1);
            }
            for (idx a = 0; a < 3 * g.tiles; a++) {
                const idx j[LANES] = {g.set[a][0], g.set[a][1], g.set[a][2], g.set[a][3]};
                THREE(n) g.x[3 * a + n] = (vec){from[n][0][j[0]], from[n][1][j[1]], from[n][2][j[2]], from[n][3][j[3]]};
            }
            three_forms(g.matrix, g.tiles, (const vec (*)[3])g.x, forms);
            THREE(n) EACH_LANE(l) if (at[n][l] >= 0) e->explained[at[n][l]] = forms[n][l];
        }
    }
    close_group(&g);
    return 1;
}

typedef struct {
    csr block;
    idx items;
    double *sums; /* items x items x 2 */
} pairing;

/* For each pair of a row's entries, add their product and 1, in the lower triangle. */
INLINE int pair_sums(const pairing *p) {
    const int32_t *items = p->block.items;
    const double *values = p->block.values;
    pair *sums = (pair *)p->sums;
    for (idx i = 0; i < p->block.rows; i++)
        for (idx first = p->block.indptr[i], end = p->block.indptr[i + 1], a = first; a < end; a++) {
            pair *to = sums + items[a] * p->items, own = {values[a], 1};
            for (idx b = first; b <= a; b++) to[items[b]] += own * (pair){values[b], 1};
        }
    return 1;
}
