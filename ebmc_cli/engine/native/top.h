/* The best few entries of each row. engine/top.py has the NumPy fallback. */

typedef struct {
    csr block;
    idx top;
    idx *places; /* rows x top: positions in the block, best first, and then -1 */
} picking;

/* An insertion sort that holds only `top` entries. Among equals the earlier wins, and -inf never does. */
INLINE int best_entries(const picking *t) {
    const double *values = t->block.values;
    for (idx i = 0; i < t->block.rows; i++) {
        idx *best = t->places + i * t->top, count = 0;
        double floor = -INFINITY;
        for (idx at = t->block.indptr[i]; at < t->block.indptr[i + 1]; at++) {
            if (!(values[at] > floor)) continue;
            idx to = count < t->top ? count++ : count - 1;
            for (; to > 0 && values[best[to - 1]] < values[at]; to--) best[to] = best[to - 1];
            best[to] = at;
            if (count == t->top) floor = values[best[count - 1]];
        }
        while (count < t->top) best[count++] = -1;
    }
    return 1;
}
