/* The distinct positive values of many series, in order and with their days. See native.py.
 *
 * Gauges report three or four digits, so that 20,000 days hold some 1,500 values: those are counted
 * in a hash table, and only they are sorted. A series with few ties is sorted whole. Positive
 * doubles have the order of their bits, so all of this works on integers.
 */

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define TABLE_BITS 14
#define TABLE (1 << TABLE_BITS)
#define MOST_KEYS (TABLE / 3)
#define PROBE 1024 /* if so many days hardly repeat, the table is given up */
#define SHORT_RUN 24
#define MOST_BUCKET_BITS 16
#define INFINITY_BITS 0x7FF0000000000000u

typedef struct {
    int64_t address, length, stride, item_size;
} Series;

typedef struct {
    double size, valid, negative, resolution, lowest, highest;
} Summary;

typedef struct {
    struct {
        uint64_t key; /* 0 where a slot is free */
        int64_t days;
    } slots[TABLE];
    uint32_t taken[MOST_KEYS + 1];
    int64_t buckets[(1 << MOST_BUCKET_BITS) + 1];
} Tables;

static double as_double(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* Copies the positive values, and sums up the others. */
static int64_t gather(Series series, uint64_t *positive, Summary *summary) {
    const char *at = (const char *)(intptr_t)series.address;
    int64_t n = 0;
    *summary = (Summary){0, 0, 0, INFINITY, INFINITY, -INFINITY};
    for (int64_t day = 0; day < series.length; day++, at += series.stride) {
        uint64_t bits;
        if (series.item_size == sizeof(float)) {
            float single;
            memcpy(&single, at, sizeof single);
            double value = single;
            memcpy(&bits, &value, sizeof bits);
        } else {
            memcpy(&bits, at, sizeof bits);
        }
        if (bits - 1 < INFINITY_BITS) {
            positive[n++] = bits;
        } else if (!isnan(as_double(bits))) {
            double value = as_double(bits);
            summary->valid++;
            summary->negative += value < 0;
            summary->lowest = value < summary->lowest ? value : summary->lowest;
            summary->highest = value > summary->highest ? value : summary->highest;
        }
    }
    summary->valid += n;
    return n;
}

static int bit_length(uint64_t value) {
    int length = 0;
    for (; value; value >>= 1) length++;
    return length;
}

/* Orders the keys but for runs of at most SHORT_RUN. Each level takes six bits or more off their
 * range, so the recursion is at most eleven deep. */
static void sort_roughly(uint64_t *keys, int64_t n, uint64_t *spare, int64_t *buckets) {
    uint64_t low = keys[0], high = keys[0];
    for (int64_t i = 1; i < n; i++) {
        low = keys[i] < low ? keys[i] : low;
        high = keys[i] > high ? keys[i] : high;
    }
    if (low == high) return;
    int bits = bit_length(n) + 1, range = bit_length(high - low);
    bits = bits < MOST_BUCKET_BITS ? bits : MOST_BUCKET_BITS;
    int shift = range > bits ? range - bits : 0;
    int64_t count = ((high - low) >> shift) + 1, before = 0, fullest = 0;
    memset(buckets, 0, count * sizeof *buckets);
    for (int64_t i = 0; i < n; i++) buckets[(keys[i] - low) >> shift]++;
    for (int64_t b = 0; b < count; b++) {
        int64_t held = buckets[b];
        fullest = held > fullest ? held : fullest;
        buckets[b] = before;
        before += held;
    }
    for (int64_t i = 0; i < n; i++) spare[buckets[(keys[i] - low) >> shift]++] = keys[i];
    memcpy(keys, spare, n * sizeof *keys);
    if (fullest <= SHORT_RUN) return;
    for (int64_t start = 0, end; start < n; start = end) {
        uint64_t bucket = (keys[start] - low) >> shift;
        for (end = start + 1; end < n && (keys[end] - low) >> shift == bucket; end++) {}
        if (end - start > SHORT_RUN) sort_roughly(keys + start, end - start, spare, buckets);
    }
}

static void sort(uint64_t *keys, int64_t n, uint64_t *spare, int64_t *buckets) {
    if (n > SHORT_RUN) sort_roughly(keys, n, spare, buckets);
    for (int64_t i = 1; i < n; i++) {
        uint64_t key = keys[i];
        int64_t j = i;
        for (; j && keys[j - 1] > key; j--) keys[j] = keys[j - 1];
        keys[j] = key;
    }
}

static uint32_t slot_of(const Tables *tables, uint64_t key) {
    uint32_t slot = (key * 0x9E3779B97F4A7C15u) >> (64 - TABLE_BITS); /* Fibonacci hashing */
    while (tables->slots[slot].key != key && tables->slots[slot].key)
        slot = (slot + 1) % TABLE;
    return slot;
}

/* Gives the number of distinct keys, or -1 if there are too many. Leaves the table empty. */
static int64_t merge_by_hashing(
    const uint64_t *keys, int64_t n, uint64_t *spare, Tables *tables, uint64_t *flows,
    int64_t *borders
) {
    int64_t size = 0, day = 0;
    for (; day < n; day++) {
        uint32_t slot = slot_of(tables, keys[day]);
        if (!tables->slots[slot].key) {
            if (size == MOST_KEYS || (size == PROBE && day < PROBE + PROBE / 16)) break;
            tables->slots[slot].key = flows[size] = keys[day];
            tables->slots[slot].days = 0;
            tables->taken[size++] = slot;
        }
        tables->slots[slot].days++;
    }
    if (day == n) {
        sort(flows, size, spare, tables->buckets);
        for (int64_t i = 0; i < size; i++)
            borders[i + 1] = borders[i] + tables->slots[slot_of(tables, flows[i])].days;
    }
    for (int64_t i = 0; i < size; i++) tables->slots[tables->taken[i]].key = 0;
    return day == n ? size : -1;
}

static int64_t merge_by_sorting(
    uint64_t *keys, int64_t n, uint64_t *spare, Tables *tables, uint64_t *flows, int64_t *borders
) {
    int64_t size = 0;
    sort(keys, n, spare, tables->buckets);
    for (int64_t day = 0; day < n; day++) {
        flows[size] = keys[day];
        borders[size] = day;
        size += !day || keys[day] != keys[day - 1];
    }
    borders[size] = n;
    return size;
}

static double least_step(const uint64_t *flows, int64_t size) {
    double least = INFINITY;
    for (int64_t i = 0; i < size; i++) {
        double step = as_double(flows[i]) - (i ? as_double(flows[i - 1]) : 0);
        least = step < least ? step : least;
    }
    return least;
}

/* `flows` and `borders` have room for every day and one more for each series. A series' results
 * follow those of the one before, and take one place more than it has distinct values. Gives 0 if
 * memory runs out. */
int tally(const Series *series, int64_t count, uint64_t *flows, int64_t *borders, Summary *sums) {
    int64_t longest = 1;
    for (int64_t i = 0; i < count; i++)
        longest = series[i].length > longest ? series[i].length : longest;
    Tables *tables = malloc(sizeof *tables);
    uint64_t *keys = malloc(2 * longest * sizeof *keys);
    int ready = tables && keys;
    if (ready) memset(tables->slots, 0, sizeof tables->slots);
    for (int64_t i = 0; ready && i < count; i++) {
        int64_t n = gather(series[i], keys, &sums[i]);
        borders[0] = 0;
        int64_t size = merge_by_hashing(keys, n, keys + longest, tables, flows, borders);
        if (size < 0) size = merge_by_sorting(keys, n, keys + longest, tables, flows, borders);
        if (size) {
            if (sums[i].lowest > 0) sums[i].lowest = as_double(flows[0]);
            sums[i].highest = as_double(flows[size - 1]);
        }
        sums[i].resolution = least_step(flows, size);
        sums[i].size = size;
        flows += size + 1;
        borders += size + 1;
    }
    free(tables);
    free(keys);
    return ready;
}
