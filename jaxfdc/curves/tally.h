/* What xla_calls.c uses of tally.c. */

#include <stdint.h>

#define MOST_DIGIT_BITS 11

/* Room for the radix sort to count its two digits. */
typedef struct {
    int64_t minor[1 << MOST_DIGIT_BITS], major[1 << MOST_DIGIT_BITS];
} Digits;

/* Ascending: `flows[i]` fills the days from `borders[i]` to `borders[i + 1]`, from any first day. */
typedef struct {
    const double *flows;
    const int64_t *borders;
    int64_t size;
} Merged;

#pragma GCC visibility push(hidden)
void sort_keys(uint64_t *keys, int64_t n, uint64_t *spare, Digits *digits);
int64_t merge_sorted(uint64_t *flows, int64_t n, int64_t *borders);
#pragma GCC visibility pop

void profile(
    const Merged *records, int64_t count, double alpha, int64_t tile, const int64_t *days,
    int64_t asked, double *restrict flow, double *restrict exceedance, double *restrict root_weight,
    double *restrict volumes, double *sums, double *sighted
);
