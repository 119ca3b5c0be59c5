/* The distinct positive values of many series, and their empirical curves. See native.py.
 *
 * Gauges report three or four digits, so that 20,000 days hold some 1,500 values: those are counted
 * in a hash table, and only they are sorted. Positive doubles have the order of their bits, so all
 * of this works on integers.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define TABLE_BITS 14 /* 256 kB of slots, which stay in a core's own cache */
#define TABLE (1 << TABLE_BITS)
#define MOST_KEYS (TABLE / 3) /* in a fuller table, searches meet too many other keys */
#define STRETCH 1024 /* days between two looks at whether the table is worth going on with */
#define SHORT_RUN 24 /* keys, which insertion sorts faster than another level of digits */
#define MOST_DIGIT_BITS 11 /* so that the counts of a digit stay in the fastest cache */
#define INFINITY_BITS 0x7FF0000000000000u

typedef struct {
    const char *values;
    int64_t length, item_size;
} Series;

typedef struct {
    int64_t n, valid, negative, size;
    double resolution;
} Summary;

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

/* A slot with no days is free. */
typedef struct {
    uint64_t key;
    int64_t days;
} Slot;

typedef struct {
    Slot slots[TABLE];
    uint16_t taken[MOST_KEYS + STRETCH + 1];
    uint64_t spare[MOST_KEYS + STRETCH];
    Digits digits;
} Tables;

static double as_double(uint64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

static inline uint64_t bits_at(Series series, int64_t day) {
    const char *at = series.values + day * series.item_size;
    uint64_t bits;
    if (series.item_size == sizeof(float)) {
        float single;
        memcpy(&single, at, sizeof single);
        double value = single;
        memcpy(&bits, &value, sizeof bits);
    } else {
        memcpy(&bits, at, sizeof bits);
    }
    return bits;
}

static int is_positive(uint64_t bits) { return bits - 1 < INFINITY_BITS; }

/* For a value that is not positive. */
static void sum_up(uint64_t bits, int64_t days, Summary *summary) {
    double value = as_double(bits);
    if (isnan(value)) return;
    summary->valid += days;
    summary->negative += value < 0 ? days : 0;
}

static int bit_length(uint64_t value) {
    int length = 0;
    for (; value; value >>= 1) length++;
    return length;
}

/* Orders the keys but for short runs, by a radix sort on the two leading digits of their range.
 * Each level takes twelve bits or more off that range, so the recursion is at most six deep. */
static void sort_roughly(uint64_t *keys, int64_t n, uint64_t *spare, Digits *counts) {
    uint64_t low = keys[0], high = keys[0];
    for (int64_t i = 1; i < n; i++) {
        low = keys[i] < low ? keys[i] : low;
        high = keys[i] > high ? keys[i] : high;
    }
    if (low == high) return;
    int bits = bit_length(n) / 2 + 4, range = bit_length(high - low);
    bits = bits < MOST_DIGIT_BITS ? bits : MOST_DIGIT_BITS;
    int shift = range > 2 * bits ? range - 2 * bits : 0, last = (1 << bits) - 1;
    int64_t *minor = counts->minor, *major = counts->major;
    for (int digit = 0; digit <= last; digit++) minor[digit] = major[digit] = 0;
    for (int64_t i = 0; i < n; i++) {
        uint64_t digits = (keys[i] - low) >> shift;
        minor[digits & last]++;
        major[digits >> bits]++;
    }
    for (int64_t digit = 0, below_minor = 0, below_major = 0; digit <= last; digit++) {
        int64_t in_minor = minor[digit], in_major = major[digit];
        minor[digit] = below_minor, below_minor += in_minor;
        major[digit] = below_major, below_major += in_major;
    }
    for (int64_t i = 0; i < n; i++) spare[minor[(keys[i] - low) >> shift & last]++] = keys[i];
    for (int64_t i = 0; i < n; i++) keys[major[(spare[i] - low) >> (shift + bits)]++] = spare[i];
    /* A run that is twice as long as this stride cannot lie between two looks. */
    for (int64_t at = 0, start, end; at + SHORT_RUN < n; at = end) {
        uint64_t digits = (keys[at] - low) >> shift;
        end = at + SHORT_RUN;
        if ((keys[end] - low) >> shift != digits) continue;
        for (start = at; start && (keys[start - 1] - low) >> shift == digits;) start--;
        while (end < n && (keys[end] - low) >> shift == digits) end++;
        sort_roughly(keys + start, end - start, spare, counts);
    }
}

static void sort_keys(uint64_t *keys, int64_t n, uint64_t *spare, Digits *digits) {
    if (n > SHORT_RUN) sort_roughly(keys, n, spare, digits);
    for (int64_t i = 1; i < n; i++) {
        uint64_t key = keys[i];
        if (keys[i - 1] <= key) continue;
        int64_t j = i;
        for (; j && keys[j - 1] > key; j--) keys[j] = keys[j - 1];
        keys[j] = key;
    }
}

/* The slot of a key, or a free one. Both share a branch, which is thus seldom mispredicted. */
static inline uint32_t slot_of(const Slot *slots, uint64_t key) {
    uint32_t slot = (key * 0x9E3779B97F4A7C15u) >> (64 - TABLE_BITS); /* Fibonacci hashing */
    while ((slots[slot].key ^ key) & -(uint64_t)(slots[slot].days > 0)) slot = (slot + 1) % TABLE;
    return slot;
}

/* Gives the number of distinct positive values, or -1 if they hardly repeat or are too many.
 * Leaves the slots free. */
static int64_t merge_by_hashing(
    Series series, Tables *tables, uint64_t *flows, int64_t *borders, Summary *sum
) {
    Slot *slots = tables->slots;
    int64_t keys = 0, day = 0, size = 0;
    for (int64_t fresh = 0; day < series.length && keys < MOST_KEYS && fresh < STRETCH * 15 / 16;) {
        int64_t before = keys, end = day + STRETCH < series.length ? day + STRETCH : series.length;
        for (; day < end; day++) {
            uint64_t key = bits_at(series, day);
            uint32_t slot = slot_of(slots, key);
            int64_t days = slots[slot].days;
            slots[slot] = (Slot){key, days + 1};
            tables->taken[keys] = slot;
            keys += !days;
        }
        fresh = keys - before;
    }
    if (day == series.length) {
        for (int64_t i = 0; i < keys; i++) {
            Slot found = slots[tables->taken[i]];
            if (is_positive(found.key)) flows[size++] = found.key;
            else sum_up(found.key, found.days, sum);
        }
        sort_keys(flows, size, tables->spare, &tables->digits);
        for (int64_t i = 0; i < size; i++)
            borders[i + 1] = borders[i] + slots[slot_of(slots, flows[i])].days;
    }
    for (int64_t i = 0; i < keys; i++) slots[tables->taken[i]].days = 0;
    return day == series.length ? size : -1;
}

/* The positive days of an ascending series with NaN last. The others are summed up. */
static Series positive_part(Series series, Summary *sum) {
    int64_t first = 0, end = series.length;
    for (; first < end && !is_positive(bits_at(series, first)); first++)
        sum_up(bits_at(series, first), 1, sum);
    while (end > first && !is_positive(bits_at(series, end - 1))) end--;
    return (Series){series.values + first * series.item_size, end - first, series.item_size};
}

/* For an ascending series with NaN last. Gives the number of distinct positive values. */
static int64_t merge_in_order(Series series, uint64_t *flows, int64_t *borders, Summary *sum) {
    series = positive_part(series, sum);
    int64_t before = borders[0], size = 0;
    uint64_t last = 0;
    for (int64_t day = 0; day < series.length; day++) {
        uint64_t key = bits_at(series, day);
        flows[size] = key;
        borders[size] = before + day;
        size += key != last;
        last = key;
    }
    borders[size] = before + series.length;
    return size;
}

/* Comparing the bits of the steps is quicker than comparing them as floats. */
static double least_step(const uint64_t *flows, int64_t size) {
    uint64_t least = size ? flows[0] : INFINITY_BITS, bits;
    for (int64_t i = 1; i < size; i++) {
        double step = as_double(flows[i]) - as_double(flows[i - 1]);
        memcpy(&bits, &step, sizeof bits);
        least = bits < least ? bits : least;
    }
    return as_double(least);
}

/* Fills the `flows` and `below` of `Ranked` in ranked.py, for rows that lie `stride` bytes apart.
 * A row that is not sorted, and whose values hardly repeat, gets the size -1 and no slots. Gives
 * the number of rows that were sure to fit into `room` slots, or -1 if memory runs out. */
int tally(
    const char *values, int64_t rows, int64_t stride, int64_t length, int64_t item_size,
    int64_t is_sorted, int64_t tile, int64_t room, uint64_t *flows, int64_t *below, Summary *sums
) {
    Tables *tables = is_sorted ? NULL : calloc(1, sizeof *tables);
    if (!is_sorted && !tables) return -1;
    int64_t most = is_sorted || length < MOST_KEYS + STRETCH ? length : MOST_KEYS + STRETCH, row = 0;
    below[0] = 0;
    for (; row < rows && (most + tile - 1) / tile * tile <= room; row++) {
        Series series = {values + row * stride, length, item_size};
        Summary *sum = &sums[row];
        *sum = (Summary){0, 0, 0, 0, INFINITY};
        int64_t slot = sum->size = is_sorted ? merge_in_order(series, flows, below, sum)
                                             : merge_by_hashing(series, tables, flows, below, sum);
        if (slot < 0) continue;
        sum->n = below[slot] - below[0];
        sum->valid += sum->n;
        sum->resolution = least_step(flows, slot);
        for (; slot % tile; slot++) {
            flows[slot] = flows[slot - 1];
            below[slot + 1] = below[slot];
        }
        flows += slot, below += slot, room -= slot;
    }
    free(tables);
    return (int)row;
}

/* What `_census` in tally.py gives, for ascending rows with NaN last. */
void census(const char *values, int64_t rows, int64_t length, int64_t item_size, Summary *sums) {
    for (Summary *sum = sums; sum < sums + rows; sum++, values += length * item_size) {
        *sum = (Summary){0};
        Series series = positive_part((Series){values, length, item_size}, sum);
        uint64_t least = INFINITY_BITS - 1, bits; /* less 1, so that no step at all is the most */
        int64_t size = 0;
        double last = 0;
        for (int64_t day = 0; day < series.length; day++) {
            double flow = as_double(bits_at(series, day)), step = flow - last;
            memcpy(&bits, &step, sizeof bits);
            size += bits != 0;
            least = bits - 1 < least ? bits - 1 : least;
            last = flow;
        }
        sum->n = series.length;
        sum->valid += series.length;
        sum->size = size;
        sum->resolution = as_double(least + 1);
    }
}

static int64_t slot_of_day(Merged record, int64_t day) {
    int64_t slot = 0;
    for (int64_t left = record.size, half; left > 1; left -= half) {
        half = left / 2;
        slot += record.borders[slot + half] - record.borders[0] <= day ? half : 0;
    }
    return slot;
}

/* What `_profile` in profiles.py gives, by the same operations in the same order. `days` is
 * record x `asked`, `sums` 3 x record, and `on_days` 4 x record x `asked`. `volumes` is scratch. */
void profile(
    const Merged *records, int64_t count, double alpha, int64_t tile, const int64_t *days,
    int64_t asked, double *restrict flow, double *restrict exceedance, double *restrict root_weight,
    double *restrict volumes, double *sums, double *on_days
) {
    for (int64_t row = 0; row < count; row++) {
        Merged record = records[row];
        int64_t all_days = record.borders[record.size], n = all_days - record.borders[0], slot = 0;
        double median = record.flows[slot_of_day(record, n / 2)], volume = 0, cubes = 0;
        double places = n + (1 - 2 * alpha), single = sqrt(1.0 / n);
        for (; slot < record.size; slot++) {
            int64_t tied = record.borders[slot + 1] - record.borders[slot];
            double own = tied, above = all_days - record.borders[slot + 1];
            flow[slot] = record.flows[slot] / median;
            exceedance[slot] = (above + (own + 1) / 2 - alpha) / places;
            root_weight[slot] = record.size == n ? single : sqrt(own / n);
            volumes[slot] = volume;
            volume += flow[slot] * own;
            cubes += own * own * own;
        }
        for (; slot % tile; slot++) {
            flow[slot] = flow[slot - 1], exceedance[slot] = 0.5, root_weight[slot] = 0;
            volume += flow[slot] * 0; /* NaN if that flow is infinite */
        }
        flow += slot, exceedance += slot, root_weight += slot;
        sums[row] = median, sums[count + row] = volume, sums[2 * count + row] = cubes;
        for (int64_t at = row * asked, all = count * asked; at < (row + 1) * asked; at++) {
            slot = slot_of_day(record, days[at]);
            on_days[at] = record.flows[slot];
            on_days[all + at] = record.borders[slot + 1] - record.borders[slot];
            on_days[2 * all + at] = record.borders[slot] - record.borders[0];
            on_days[3 * all + at] = volumes[slot];
        }
    }
}

/* What `_step_sums` in panels.py gives, by the same operations in the same order. `sums` is
 * 4 x `panels`. */
void step_sums(
    const int64_t *below, const double *values, int64_t slots, const int64_t *table, int64_t panels,
    double *sums
) {
    for (int64_t panel = 0, slot = 1; panel < panels; panel++) {
        int64_t end = panel + 1 < panels ? table[panel + 1] : INT64_MAX;
        double days = panel + 1 < panels ? end - table[panel] : 1, inverse = 2 / fmax(days, 1);
        double levels = 0, arches = 0, squares = 0, cubes = 0;
        for (; slot < slots && below[slot] < end; slot++) {
            double passed = (below[slot] - table[panel]) * inverse, x = passed - 1;
            double level = (passed > 0 ? values[slot] - values[slot - 1] : 0) * (2 - passed);
            double arch = level * passed;
            levels += level, arches += arch, squares += arch * x;
            cubes += arch * (5 * x * x - 1 + inverse * inverse);
        }
        sums[panel] = levels, sums[panels + panel] = arches;
        sums[2 * panels + panel] = squares, sums[3 * panels + panel] = cubes;
    }
}

/* What `_day_sums` in tally.py gives, by the same operations in the same order. `sums` is
 * 4 x `panels`. */
void day_sums(
    const char *values, int64_t item_size, const int64_t *start, const int64_t *stop,
    int64_t panels, double *sums
) {
    for (int64_t panel = 0; panel < panels; panel++) {
        Series days = {values + start[panel] * item_size, stop[panel] - start[panel], item_size};
        double opening = as_double(bits_at(days, 0));
        double once = 0, twice = 0, thrice = 0, four_times = 0;
        for (int64_t day = 0; day < days.length; day++) {
            once += as_double(bits_at(days, day)) - opening;
            twice += once;
            thrice += twice;
            four_times += thrice;
        }
        sums[panel] = once, sums[panels + panel] = twice;
        sums[2 * panels + panel] = thrice, sums[3 * panels + panel] = four_times;
    }
}
