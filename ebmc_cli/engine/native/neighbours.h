/* Item neighbours: rows of G = O' diag(w) O, a small regression for each item, and sums over an
 * item's neighbours. engine/neighbours.py and engine/links.py have the formulas and the fallbacks. */

typedef struct {
    csr by_user, by_item; /* by_item has a row for each target, from item `first` on */
    idx items, first, head_size;
    const float *user_weights, *scales;
    const idx *offsets; /* the indptr of the output */
    int32_t *neighbours;
    float *shared, *head;
} searching;

/* Move the `keep` largest of some distinct keys to the front, the least of them last. */
INLINE void keep_largest(uint64_t *keys, idx count, idx keep) {
    for (idx low = 0, high = count - 1, k = keep - 1; low < high;) {
        uint64_t pivot = keys[low + (high - low) / 2];
        idx above = low;
        keys[low + (high - low) / 2] = keys[high];
        for (idx at = low; at < high; at++) {
            uint64_t key = keys[at];
            keys[at] = keys[above], keys[above] = key, above += key > pivot;
        }
        keys[high] = keys[above], keys[above] = pivot;
        if (above == k) return;
        if (above < k) low = above + 1;
        else high = above - 1;
    }
}

/* The best items so far. A key orders by score, and among equals prefers the lower index. */
typedef struct {
    uint64_t *keys;
    idx count, keep;
    float floor;
} shortlist;

INLINE void offer(shortlist *s, float score, idx item) {
    uint32_t bits;
    memcpy(&bits, &score, 4);
    s->keys[s->count++] = (uint64_t)bits << 32 | (uint32_t)~item;
    if (s->count < 2 * s->keep + 16) return;
    keep_largest(s->keys, s->count, s->keep);
    s->count = s->keep, bits = s->keys[s->keep - 1] >> 32;
    memcpy(&s->floor, &bits, 4);
}

/* A loop over the items l of each of target r's raters. */
#define EACH_SHARED(r, l) \
    for (idx at = targets.indptr[r]; at < targets.indptr[r + 1]; at++) \
        for (idx e = users.indptr[targets.items[at]], l; e < users.indptr[targets.items[at] + 1] && (l = users.items[e], 1); e++)

/* Each target's row of G, and its items with the largest G * scale. Unused slots get G = 0. */
INLINE int nearest(const searching *t) {
    const csr users = t->by_user, targets = t->by_item;
    const float *restrict scales = t->scales;
    float *restrict row = calloc(t->items + 1, sizeof(float));
    uint64_t *keys = malloc((2 * t->offsets[targets.rows] + 16) * sizeof *keys);
    if (!row || !keys) return free(row), free(keys), 0;
    for (idx r = 0; r < targets.rows; r++) {
        idx target = t->first + r, reach = 0;
        for (idx at = targets.indptr[r]; at < targets.indptr[r + 1]; at++) {
            const idx user = targets.items[at], end = users.indptr[user + 1];
            const float weight = t->user_weights[user];
            _Pragma("GCC unroll 4") for (idx e = users.indptr[user]; e < end; e++) row[users.items[e]] += weight;
            reach += row_length(&users, user);
        }
        if (target < t->head_size) memcpy(t->head + target * t->head_size, row, t->head_size * sizeof(float));
        row[target] = 0;
        shortlist best = {keys, 0, t->offsets[r + 1] - t->offsets[r], 0};
        /* A rare item's raters reach few items, so a second walk over them is faster than a scan of all. */
        const int is_sparse = reach < t->items / 4;
        if (is_sparse && best.keep > 0) EACH_SHARED(r, l) {
            const float score = row[l] * scales[l];
            row[l] = -fabsf(row[l]); /* so that the item is offered once */
            if (score >= best.floor + FLT_MIN) offer(&best, score, l);
        }
        for (idx from = 0; !is_sparse && from < t->items && best.keep > 0; from += 16) {
            idx to = from + 16 < t->items ? from + 16 : t->items;
            int any = to - from < 16;
            if (!any) for (idx l = from; l < from + 16; l++) any |= row[l] * scales[l] > best.floor;
            for (idx l = from; any && l < to; l++)
                if (row[l] * scales[l] > best.floor) offer(&best, row[l] * scales[l], l);
        }
        if (best.count > best.keep) keep_largest(keys, best.count, best.keep);
        for (idx k = 0; k < best.keep; k++) {
            int32_t item = k < best.count ? (int32_t) ~(uint32_t)keys[k] : 0;
            t->neighbours[t->offsets[r] + k] = item, t->shared[t->offsets[r] + k] = k < best.count ? fabsf(row[item]) : 0;
        }
        if (is_sparse) EACH_SHARED(r, l) row[l] = 0;
        else memset(row, 0, t->items * sizeof(float));
    }
    free(row), free(keys);
    return 1;
}

typedef struct {
    csr neighbours; /* a row for each target, ascending */
    idx head_size;
    const float *shared, *own, *diagonal, *head;
    float *weights;
} regressing;

typedef float eight __attribute__((vector_size(32)));
#define MOST_STEPS 60
#define TOLERANCE 1e-9f /* on the relative squared residual, near the limit of single precision */

INLINE float inner(const eight *a, const eight *b, idx vectors) {
    eight sum = {0};
    for (idx v = 0; v < vectors; v++) sum += a[v] * b[v];
    return ((sum[0] + sum[1]) + (sum[2] + sum[3])) + ((sum[4] + sum[5]) + (sum[6] + sum[7]));
}

/* x = inverse(A) r, by Jacobi-preconditioned conjugate gradients. The ridge makes them converge fast. */
INLINE void conjugate_gradients(const eight *a, idx n, idx vectors, eight *x, eight *r, eight *work) {
    eight *scale = work, *z = scale + vectors, *p = z + vectors, *image = p + vectors;
    memset(work, 0, 4 * vectors * sizeof(eight)), memset(x, 0, vectors * sizeof(eight));
    for (idx i = 0; i < n; i++) scale[i / 8][i % 8] = 1 / a[i * vectors + i / 8][i % 8];
    for (idx v = 0; v < vectors; v++) p[v] = z[v] = scale[v] * r[v];
    float size = inner(r, z, vectors), enough = TOLERANCE * size;
    for (int step = 0; step < MOST_STEPS && size > enough; step++) {
        memset(image, 0, vectors * sizeof(eight));
        for (idx i = 0; i < n; i += 4) { /* rows past n are zero */
            const eight *rows = a + i * vectors;
            float p0 = p[i / 8][i % 8], p1 = p[i / 8][i % 8 + 1], p2 = p[i / 8][i % 8 + 2], p3 = p[i / 8][i % 8 + 3];
            for (idx v = 0; v < vectors; v++)
                image[v] += (p0 * rows[v] + p1 * rows[vectors + v]) + (p2 * rows[2 * vectors + v] + p3 * rows[3 * vectors + v]);
        }
        float length = size / inner(p, image, vectors), before = size;
        for (idx v = 0; v < vectors; v++) x[v] += length * p[v], r[v] -= length * image[v], z[v] = scale[v] * r[v];
        size = inner(r, z, vectors);
        for (idx v = 0; v < vectors; v++) p[v] = z[v] + size / before * p[v];
    }
}

/* Each target's regression on its neighbours. */
INLINE int regress(const regressing *t) {
    const csr all = t->neighbours;
    idx most = 0;
    for (idx j = 0; j < all.rows; j++) if (row_length(&all, j) > most) most = row_length(&all, j);
    idx widest = most / 8 + 1;
    eight *a = allocate((8 * widest + 6) * widest * sizeof(eight));
    if (!a) return 0;
    for (idx j = 0; j < all.rows; j++) {
        const int32_t *set = all.items + all.indptr[j];
        const idx n = row_length(&all, j), vectors = (n + 7) / 8;
        eight *r = a + 8 * vectors * vectors, *x = r + vectors;
        idx in_head = 0;
        while (in_head < n && set[in_head] < t->head_size) in_head++;
        memset(a + n * vectors, 0, ((8 * vectors - n) + 1) * vectors * sizeof(eight));
        memcpy(r, t->shared + all.indptr[j], n * sizeof(float));
        for (idx i = 0; i < n; i++) {
            float *line = (float *)(a + i * vectors), through = t->shared[all.indptr[j] + i] / t->own[j];
            for (idx v = i < in_head ? in_head / 8 : 0; v < vectors; v++) a[i * vectors + v] = through * r[v];
            const float *known = t->head + (i < in_head ? set[i] * t->head_size : 0);
            if (i < in_head) _Pragma("GCC unroll 4") for (idx k = 0; k < in_head; k++) line[k] = known[set[k]];
            line[i] = t->diagonal[set[i]];
        }
        conjugate_gradients(a, n, vectors, x, r, x + vectors);
        memcpy(t->weights + all.indptr[j], x, n * sizeof(float));
    }
    release(a);
    return 1;
}

typedef struct {
    csr profiles, targets, links; /* links has a row for each item, of the keys that it looks up */
    idx keys;
    const double *masses;
    const float *weights;
    double *sums, *totals;
    int32_t *strongest;
} pulling;

/* For each target, sum weight * value and weight * mass over its item's links. Also find the key with
 * the largest positive term in the first sum, or -1. */
INLINE int pull(const pulling *t) {
    const csr own = t->profiles, links = t->links;
    double (*held)[2] = calloc(t->keys + 1, sizeof *held);
    if (!held) return 0;
    for (idx i = 0; i < own.rows; i++) {
        if (row_length(&t->targets, i) == 0) continue;
        for (idx at = own.indptr[i]; at < own.indptr[i + 1]; at++)
            held[own.items[at]][0] += own.values[at], held[own.items[at]][1] += t->masses[at];
        for (idx at = t->targets.indptr[i]; at < t->targets.indptr[i + 1]; at++) {
            double sum = 0, total = 0, largest = 0;
            int32_t item = t->targets.items[at], strongest = -1;
            for (idx e = links.indptr[item]; e < links.indptr[item + 1]; e++) {
                double term = t->weights[e] * held[links.items[e]][0];
                sum += term, total += t->weights[e] * held[links.items[e]][1];
                if (term > largest) largest = term, strongest = links.items[e];
            }
            t->sums[at] = sum, t->totals[at] = total, t->strongest[at] = strongest;
        }
        for (idx at = own.indptr[i]; at < own.indptr[i + 1]; at++) held[own.items[at]][0] = held[own.items[at]][1] = 0;
    }
    free(held);
    return 1;
}

typedef struct {
    csr profiles, by_key; /* by_key has a row for each key, of the items that look it up */
    idx items;
    const double *masses; /* with `totals`, or both NULL */
    double *sums, *totals;
} pushing;

/* The same two sums at every item, as users x items. Only the user's own keys are visited. */
INLINE int push(const pushing *t) {
    const csr own = t->profiles, by_key = t->by_key;
    double (*held)[2] = calloc(by_key.rows + 1, sizeof *held);
    if (!held) return 0;
    for (idx i = 0; i < own.rows; i++) {
        double *restrict sums = memset(t->sums + i * t->items, 0, t->items * sizeof(double));
        double *restrict totals = t->totals ? memset(t->totals + i * t->items, 0, t->items * sizeof(double)) : NULL;
        for (idx at = own.indptr[i]; at < own.indptr[i + 1]; at++)
            held[own.items[at]][0] += own.values[at], held[own.items[at]][1] += totals ? t->masses[at] : 0;
        for (idx at = own.indptr[i]; at < own.indptr[i + 1]; at++) {
            const idx key = own.items[at], start = by_key.indptr[key], end = by_key.indptr[key + 1];
            const double value = held[key][0], mass = held[key][1];
            held[key][0] = held[key][1] = 0; /* so that a repeated key counts once */
            if (mass != 0)
                _Pragma("GCC unroll 4") for (idx e = start; e < end; e++)
                    sums[by_key.items[e]] += by_key.values[e] * value, totals[by_key.items[e]] += by_key.values[e] * mass;
            else if (value != 0)
                _Pragma("GCC unroll 4") for (idx e = start; e < end; e++) sums[by_key.items[e]] += by_key.values[e] * value;
        }
    }
    free(held);
    return 1;
}
