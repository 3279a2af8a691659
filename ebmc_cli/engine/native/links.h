/* Sums over the keys that an item is linked to. engine/links.py has the formula and the NumPy fallback. */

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
