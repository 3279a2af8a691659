/* The half-step of factors_beliefs.h in double precision, and again in single. */

/* A head is a row's means, then these four. */
enum { WEIGHT, ODDS, ECHO, CORRECTION };
/* Senders are summed this many at a time. Rows of up to KEPT fetch theirs only once. */
enum { CHUNK = 16, KEPT = 256 };
#define MOST_LEVERAGE 0.95f

/* The tables hold floats or doubles, all alike. */
typedef struct {
    csr block;
    idx size, head_width, spread_width, matrix_width, count;
    const idx *order; /* the `count` rows to do, longest first */
    const void *ratings, *heads, *spreads, *precision;
    double trust, dof;
    int partly_corrected;
    void *sums, *new_heads, *new_spreads, *residuals;
} half_step;

INLINE idx least(idx a, idx b) { return a < b ? a : b; }

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (__typeof__(a < b)){__VA_ARGS__})
#endif
/* One copy of a long inlined body is enough. */
#define ROLLED _Pragma("GCC unroll 1")
#define FOUR(i) _Pragma("GCC unroll 4") for (int i = 0; i < 4; i++)

typedef double real;

INLINE void turn_square(vec *v) {
    vec pairs[4];
    FOUR(i) pairs[i] = i % 2 ? SHUFFLE(v[i & 2], v[i | 1], 1, 5, 3, 7) : SHUFFLE(v[i & 2], v[i | 1], 0, 4, 2, 6);
    FOUR(i) v[i] = i / 2 ? SHUFFLE(pairs[i & 1], pairs[i | 2], 2, 3, 6, 7)
                         : SHUFFLE(pairs[i & 1], pairs[i | 2], 0, 1, 4, 5);
}

#include "factors_beliefs.h"

/* C has no templates, so the second copy gets its names from the preprocessor. */
#define real real_single
#define vec vec_single
#define tile tile_single
#define entry entry_single
#define allocate_matrix allocate_matrix_single
#define multiply_add multiply_add_single
#define store store_single
#define clear clear_single
#define mirror mirror_single
#define invert_tile invert_tile_single
#define factorise factorise_single
#define unfactorise unfactorise_single
#define substitute substitute_single
#define loose loose_single
#define turn_square turn_square_single
#define to_lanes to_lanes_single
#define from_lanes from_lanes_single
#define read_rows read_rows_single
#define batch batch_single
#define step_at step_at_single
#define fetch fetch_single
#define add_outers add_outers_single
#define add_strip add_strip_single
#define add_spreads add_spreads_single
#define fold_spreads fold_spreads_single
#define sum_messages sum_messages_single
#define factorise_sum factorise_sum_single
#define infer infer_single
#define sum_residuals sum_residuals_single
#define update_batch update_batch_single
#define receive receive_single

typedef float real;
typedef float vec __attribute__((vector_size(32)));

INLINE void turn_square(vec *v) {
    vec pairs[8], fours[8];
    FOUR(i) {
        pairs[2 * i] = SHUFFLE(v[2 * i], v[2 * i + 1], 0, 8, 1, 9, 4, 12, 5, 13);
        pairs[2 * i + 1] = SHUFFLE(v[2 * i], v[2 * i + 1], 2, 10, 3, 11, 6, 14, 7, 15);
    }
    FOUR(i) {
        const vec *two = pairs + i / 2 * 4 + i % 2;
        fours[2 * i] = SHUFFLE(two[0], two[2], 0, 1, 8, 9, 4, 5, 12, 13);
        fours[2 * i + 1] = SHUFFLE(two[0], two[2], 2, 3, 10, 11, 6, 7, 14, 15);
    }
    FOUR(i) {
        v[i] = SHUFFLE(fours[i], fours[i + 4], 0, 1, 2, 3, 8, 9, 10, 11);
        v[i + 4] = SHUFFLE(fours[i], fours[i + 4], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

#include "tiles.h"

#include "factors_beliefs.h"

#undef real
#undef vec
#undef tile
#undef entry
#undef allocate_matrix
#undef multiply_add
#undef store
#undef clear
#undef mirror
#undef invert_tile
#undef factorise
#undef unfactorise
#undef substitute
#undef loose
#undef turn_square
#undef to_lanes
#undef from_lanes
#undef read_rows
#undef batch
#undef step_at
#undef fetch
#undef add_outers
#undef add_strip
#undef add_spreads
#undef fold_spreads
#undef sum_messages
#undef factorise_sum
#undef infer
#undef sum_residuals
#undef update_batch
#undef receive
