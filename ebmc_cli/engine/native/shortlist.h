/* Keep the best few of a stream of scored items. neighbours.h and candidates.h both use this. */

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
