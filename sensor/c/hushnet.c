/*
 * hushnet.h is the manual, and docs/compact.md has the wire and its words. Each section below
 * uses only those before it:
 *
 *     arithmetic, bits, the backlog, lines, boxes, uplinks, judging, downlinks, the interface
 *
 * A switch is tested in a plain `if`, so the compiler checks all the code and drops what is off.
 */
#include "hushnet.h"

#include <string.h>

typedef struct hushnet sensor_t;
typedef struct hushnet_channel channel_t;
typedef struct hushnet_line line_t;
typedef union hushnet_slot slot_t;

/* The one thing that C99 leaves open and this file needs: >> rounds a negative number down. */
typedef char shifts_are_arithmetic[(INT64_C(-3) >> 1) == -2 ? 1 : -1];

/* GCC misjudges what 64 bits cost on a small processor, and would copy these into each caller. */
#ifdef __GNUC__
#define APART __attribute__((noinline))
#else
#define APART
#endif

enum first_byte {
    SHORT_ACK = 0x00, /* a short number is added to these four */
    SHORT_BOXES = 0x20,
    SHORT_REPORT = 0xa0,
    NUMBERED_REPORT = 0xe0,

    WELCOME = 0x42,
    ACK = 0x48,
    BOXES = 0x49,
    REJOIN = 0x4a,
    DOWN_PART = 0x4b,
    LAST_DOWN_PART = 0x4c,
    GOODBYE = 0x4d,
    REFUSAL = 0x4e,
    VERSION_1 = 0x90, /* to 0x9f */

    NOTHING = 0x00, /* in the outbox */
    HELLO = 0x82,
    REPORT = 0x88,
    ASK = 0x89,
    MORE = 0x8a,
    UP_PART = 0x8b,
    LAST_UP_PART = 0x8c
};

enum cause { DRAFT, EVENT, FORCED, HEARTBEAT }; /* and then enum hushnet_closing */
enum attention { RESTING, LISTENING, BACKING_OFF };
enum gap_kind { GAP_MISSING, GAP_LOST, GAP_PARTIAL };
enum value_code { CODE_ABSENT, CODE_FAR, CODE_NEAR };

enum { STEP_ORDER = 8, VALUE_ORDER = 8, LEVEL_ORDER = 3, COUNT_ORDER = 3 };
enum { FINE_BITS = 16, GAIN_BITS = 10, MAX_SLOPE_CODE = 127 };
enum { NUMBERS = 32, NO_NUMBER = NUMBERS, PART_HEAD = 4 };
enum { MAX_CHANNELS = 32, MAX_KEEP = 127, MAX_BOXES = 1023, MIN_FRAME = 8 };
enum { MAX_GAPS = 32, MAX_BUNDLE = 127, MAX_SPAN = 10000 };

/* The most bits that the code of each kind of number may have. */
enum { WIDTH_BITS = 6, EXPONENT_BITS = 9, OFFSET_BITS = 14, WAIT_BITS = 27, NUMBER_BITS = 31 };
enum { DELTA_BITS = 41, CELL_BITS = 57, PERIOD_BITS = 61, DIGITS_BITS = 63 };

#define LAST_STEP UINT32_C(0x7f000000)  /* so that its code has no more than NUMBER_BITS */
#define MAX_WAIT_MS (UINT32_C(1) << 27) /* 37 hours, so that eight times as much still compares */
#define NEVER UINT32_MAX                /* as a step */
#define UNKNOWN UINT16_MAX              /* as an offset in a batch */

static bool gets_boxes(const sensor_t *s)
{
    return HUSHNET_WITH_BOXES && s->gets_boxes;
}

static bool has_lines(const sensor_t *s)
{
    return (HUSHNET_WITH_TREND || HUSHNET_WITH_DBP) && s->policy >= HUSHNET_TREND;
}

static bool uses_dbp(const sensor_t *s)
{
    return HUSHNET_WITH_DBP && (!HUSHNET_WITH_TREND || s->policy == HUSHNET_DBP);
}

static bool has_no_boxes(const sensor_t *s)
{
    return s->usual_cause == FORCED;
}

static bool is_unacknowledged(const sensor_t *s)
{
    return HUSHNET_WITH_BUNDLES && s->listen_every;
}

static bool bundles(const sensor_t *s)
{
    return HUSHNET_WITH_BUNDLES && s->bundles;
}

static unsigned channels(const sensor_t *s)
{
    return HUSHNET_WITH_CHANNELS ? s->channels : 1;
}

/* With `c` as each in turn. In a build for one channel, the compiler sees that it is no loop. */
#define FOR_EACH_CHANNEL                                                                           \
    for (bool more = true; more;)                                                                  \
        for (channel_t *c = s->channel; more; more = HUSHNET_WITH_CHANNELS && ++c < s->channels_end)

static unsigned offered_policies(const struct hushnet_config *config)
{
    const unsigned built =
        1U << HUSHNET_ALWAYS | 1U << HUSHNET_SEND_ON_DELTA | 1U << HUSHNET_PERIODIC |
        (HUSHNET_WITH_BOXES ? 1U << HUSHNET_PRECOMPUTE | 1U << HUSHNET_PERIODIC_DOWNLINK : 0) |
        (HUSHNET_WITH_TREND ? 1U << HUSHNET_TREND : 0) | (HUSHNET_WITH_DBP ? 1U << HUSHNET_DBP : 0);
    return config->policies ? config->policies & built : built;
}

/* ---- Arithmetic -------------------------------------------------------------------------------
 *
 * A small processor has no instructions to shift, multiply or divide 64 bits. These loops take a
 * fraction of the flash of the compiler's own routines, so none of those is linked.
 */

/* Whether a value is 2^60 or more from 0. HUSHNET_MISSING and the bits of a far double are. */
static bool is_far(int64_t value)
{
    const int32_t top = (int32_t)(value >> 60);
    return top != 0 && top != -1;
}

/* Its high word tells, since no far double is that small. */
static bool is_missing(int64_t value)
{
    return (int32_t)(value >> 32) == INT32_MIN;
}

/* A number that becomes far stays so, and cannot overflow. */
APART static int64_t shift_left(int64_t number, unsigned bits)
{
    for (; bits && !is_far(number); bits--) {
        number += number;
    }
    return number;
}

APART static int64_t shift_right(int64_t number, unsigned bits)
{
    while (bits--) {
        number >>= 1;
    }
    return number;
}

/* The sum of numbers that a faulty message may have made too large. It wraps round. */
static int64_t plus(int64_t a, int64_t b)
{
    return (int64_t)((uint64_t)a + (uint64_t)b);
}

APART static int64_t magnitude(int64_t number)
{
    return number < 0 ? -number : number;
}

static unsigned bit_length(uint64_t number)
{
    unsigned length = 0;
    for (; number; number >>= 1) {
        length++;
    }
    return length;
}

/* 0, -1, 1, -2, ... as 0, 1, 2, 3, ... */
APART static int64_t fold(int64_t number)
{
    return number < 0 ? ~(number + number) : number + number;
}

/* The product wraps round. */
APART static int64_t multiply(int64_t number, unsigned factor)
{
    int64_t product = 0;
    for (; factor; factor >>= 1) {
        if (factor & 1) {
            product = plus(product, number);
        }
        number = plus(number, number);
    }
    return product;
}

/* Long division. The quotient, rounded down, replaces the number. Returns the rest, from 0 up. */
static int64_t divide_with_rest(int64_t *number, int64_t divisor)
{
    int64_t rest = *number < 0 ? divisor - 1 : 0; /* what the endless sign bits in front leave */
    for (unsigned i = 0; i < 64; i++) {
        rest += rest + (*number < 0);
        *number = plus(*number, *number);
        if (rest >= divisor) {
            rest -= divisor;
            *number |= 1;
        }
    }
    return rest;
}

APART static int64_t divide(int64_t number, unsigned divisor)
{
    divide_with_rest(&number, divisor);
    return number;
}

/* A number times a gain in 1,024ths. It rounds towards 0, so that a damped slope dies out. */
APART static int64_t times(int64_t number, unsigned gain)
{
    return multiply(number, gain) / (1 << GAIN_BITS);
}

/* The nearest multiple of 2^bits, where a tie goes up. A far value stays as it is. */
static int64_t rounded(int64_t value, unsigned bits)
{
    if (is_far(value)) {
        return value;
    }
    const int64_t halves = shift_right(value, bits - 1);
    return shift_left(shift_right(halves + 1, 1), bits);
}

/* From `centre` to `value`, the short way round for an angle. Huge if either is far. */
static int64_t distance(const channel_t *c, const int64_t *value, const int64_t *centre)
{
    if (is_far(*value) || is_far(*centre)) {
        return INT64_C(1) << 62;
    }
    int64_t offset = *value - *centre;
    if (c->period) {
        offset = divide_with_rest(&offset, c->period);
        if (offset >= c->period - offset) {
            offset -= c->period;
        }
    }
    return offset;
}

/* ---- Bits -------------------------------------------------------------------------------------
 *
 * The sensor writes or reads one message at a time, and is at its bit `position`.
 *
 * Writing counts the whole message and takes its CRC, but stores only the `size` bytes after the
 * first `skip`. So a message can be measured, or sent in parts, with no buffer to hold it.
 * Reading notes a fault in `is_malformed`, and goes on with zeros.
 */

static void begin_writing(sensor_t *s)
{
    s->position = 0;
    s->crc = 0xffff;
}

static void put_bit(sensor_t *s, unsigned bit)
{
    const size_t at = (size_t)(s->position++ / 8) - s->skip;
    if (at < s->size) {
        s->bytes.out[at] = (uint8_t)(s->bytes.out[at] * 2U + bit);
    }
    const unsigned crc = s->crc;
    s->crc = (uint16_t)(crc << 1 ^ (crc >> 15 ^ bit) * 0x1021U);
}

APART static void put_bits(sensor_t *s, unsigned width, int64_t number)
{
    while (width--) {
        put_bit(s, (unsigned)shift_right(number, width) & 1U);
    }
}

APART static void put_field(sensor_t *s, unsigned width, uint32_t number)
{
    put_bits(s, width, number);
}

/* The code U<order>, in which small numbers take few bits. */
static void put_code(sensor_t *s, unsigned order, int64_t number)
{
    number += (uint32_t)1 << order;
    put_bits(s, 2 * bit_length((uint64_t)number) - order - 1, number);
}

static void put_number(sensor_t *s, unsigned order, uint32_t number)
{
    put_code(s, order, number);
}

static unsigned padding(const sensor_t *s)
{
    return (0 - s->position) % 8;
}

/* Begin after the message's first byte. */
static void begin_reading(sensor_t *s, const uint8_t *message, size_t size)
{
    s->bytes.in = message;
    s->size = (uint16_t)size;
    s->position = 8;
    s->is_malformed = false;
}

static void require(sensor_t *s, bool condition)
{
    if (!condition) {
        s->is_malformed = true;
    }
}

static unsigned get_bit(sensor_t *s)
{
    const uint32_t position = s->position++;
    if (position / 8 >= s->size) {
        s->is_malformed = true;
        return 0;
    }
    return (unsigned)s->bytes.in[position / 8] >> (7 - position % 8) & 1U;
}

/* The next bits, appended to those of `number`. */
APART static int64_t get_bits(sensor_t *s, unsigned width, int64_t number)
{
    while (width--) {
        number += number;
        number |= get_bit(s);
    }
    return number;
}

APART static uint32_t get_field(sensor_t *s, unsigned width)
{
    return (uint32_t)get_bits(s, width, 0);
}

/* The code U<order>. It is malformed if it has more than `most_bits` after its zeros. */
static int64_t get_code(sensor_t *s, unsigned order, unsigned most_bits)
{
    unsigned width = order;
    while (!get_bit(s)) {
        if (++width == most_bits) {
            s->is_malformed = true;
            return 0;
        }
    }
    return get_bits(s, width, 1) - ((uint32_t)1 << order);
}

static uint32_t get_number(sensor_t *s, unsigned order)
{
    return (uint32_t)get_code(s, order, NUMBER_BITS);
}

/* The code S<order>. */
static int64_t get_signed(sensor_t *s, unsigned order, unsigned most_bits)
{
    const int64_t code = get_code(s, order, most_bits);
    return shift_right(code & 1 ? ~code : code, 1);
}

/* Whether all has been read well, and only padding was left. */
static bool get_end(sensor_t *s)
{
    return !get_field(s, padding(s)) && !s->is_malformed && s->position / 8 == s->size;
}

/* ---- The backlog ------------------------------------------------------------------------------
 *
 * The slots hold the waiting samples, then the table, then the reports: the kept ones, the open
 * ones and the draft. A report takes these slots:
 *
 *     its head | its box, if `box_slots` | its gaps | its values, if it has any
 *
 * Its box is where its silence starts from, so the line that it announces is the next one's box.
 * Values and levels are whole ticks in fine units. A level has its slope code in its lowest byte.
 */

#define LOST 0 /* as a gap's lacking channels. A missing sample lacks them all */

static uint32_t all_channels(const sensor_t *s)
{
    return UINT32_MAX >> (MAX_CHANNELS - channels(s));
}

static uint32_t end_of(const slot_t *head)
{
    return head->report.first + head->report.count;
}

static bool has_values(const slot_t *head)
{
    return head->report.cause == EVENT || head->report.cause == FORCED;
}

static bool is_closing(const slot_t *head)
{
    return head->report.cause >= HUSHNET_END;
}

/* The slot after a report's last. */
static slot_t *after(const sensor_t *s, slot_t *head)
{
    return head + 1 + s->box_slots + head->report.gaps + (has_values(head) ? channels(s) : 0);
}

/* Counted from 0. After the last open report comes the draft. */
static slot_t *open_report(const sensor_t *s, unsigned index)
{
    slot_t *head = s->backlog;
    for (index += s->kept; index; index--) {
        head = after(s, head);
    }
    return head;
}

static void forget_oldest_report(sensor_t *s)
{
    const slot_t *second = after(s, s->backlog);
    memmove(s->backlog, second, (size_t)(after(s, s->draft) - second) * sizeof(slot_t));
    s->draft -= second - s->backlog;
    s->kept--;
}

/* Forget the reports that need not or cannot be kept. False if another step might still not fit. */
static bool make_room(sensor_t *s)
{
    const slot_t *limit = s->config->slots + s->config->slot_count;
    for (;;) {
        const bool has_room = (size_t)(limit - after(s, s->draft)) > channels(s) + s->box_slots;
        if (!s->kept || (has_room && s->kept <= s->keep)) {
            return has_room;
        }
        forget_oldest_report(s);
    }
}

/* Note that the draft's next step is not compared with a box, or not in the `lacking` channels. */
static void add_to_gap(sensor_t *s, uint32_t lacking)
{
    slot_t *draft = s->draft;
    slot_t *last = after(s, draft) - 1;
    if (!draft->report.gaps || last->gap.end != draft->report.count ||
        last->gap.lacking != lacking) {
        draft->report.gaps++;
        last++;
        last->gap.start = draft->report.count;
        last->gap.lacking = lacking;
    }
    last->gap.end = (uint16_t)(draft->report.count + 1);
}

static void drop_oldest_sample(sensor_t *s)
{
    slot_t *oldest = s->config->slots;
    s->waiting--;
    memmove(oldest, oldest + channels(s), (size_t)s->waiting * channels(s) * sizeof(slot_t));
}

/* ---- Lines ------------------------------------------------------------------------------------
 *
 * A channel's `tracker` follows its samples, and `line` is what the latest report announced of
 * that. Until its first sample, a tracker's level is far.
 */

/* Move a line on by one step. */
static void extend(const sensor_t *s, line_t *line)
{
    if (!is_far(line->level)) {
        line->slope = times(line->slope, s->damping);
        line->level += line->slope;
    }
}

/* Holt's smoothing with a damped slope. A surprise of over 4 deltas restarts it. */
static void track_holt(const sensor_t *s, channel_t *c)
{
    line_t *tracker = &c->tracker;
    extend(s, tracker);
    if (is_far(c->value)) {
        return;
    }
    const int64_t surprise = distance(c, &c->value, &tracker->level);
    tracker->level = c->value;
    if (magnitude(surprise) > 4 * c->delta) {
        tracker->slope = 0;
    } else {
        tracker->level -= surprise;
        const int64_t correction = times(surprise, s->level_gain);
        tracker->level += correction;
        tracker->slope += times(correction, s->slope_gain);
    }
}

/* Derivative-based prediction has a window of samples in the table. The newest is the level. */
static void track_dbp(const sensor_t *s, channel_t *c)
{
    const unsigned staying = is_far(c->tracker.level) ? 0 : s->window - 1U;
    if (!is_far(c->value)) {
        c->tracker.level = c->value;
    }
    for (unsigned i = 0; i < s->window; i++) {
        c->table[i].value = *(i < staying ? &c->table[i + 1].value : &c->tracker.level);
    }
}

/* The mean of `edge` samples, as a distance from the newest. */
static int64_t edge_mean(const sensor_t *s, const channel_t *c, const slot_t *samples)
{
    int64_t sum = 0;
    for (unsigned i = 0; i < s->edge; i++) {
        sum = plus(sum, distance(c, &samples[i].value, &c->tracker.level));
    }
    return divide(sum, s->edge);
}

/* Move the line from the newest sample to the means of the window's two edges. */
static void fit_dbp(const sensor_t *s, channel_t *c)
{
    const unsigned span = (unsigned)(s->window - s->edge);
    line_t *line = &c->line;
    line->slope = edge_mean(s, c, c->table + span);
    line->level += line->slope;
    line->slope = divide(line->slope - edge_mean(s, c, c->table), span);
    line->level += multiply(line->slope, s->edge - 1U) >> 1;
}

/* Round the line's slope to a sign, four bits of exponent and three of mantissa: its code. */
static int round_slope(channel_t *c)
{
    const unsigned smallest = c->cell_bits - 6U; /* a cell in 64 steps */
    const int sign = c->line.slope < 0 ? -1 : 1;
    unsigned code = 0;
    int64_t halves = shift_right(magnitude(c->line.slope), smallest - 1);
    for (; halves >= 32; halves >>= 1) {
        code += 8;
    }
    code += ((unsigned)halves + 1) / 2;
    if (code > MAX_SLOPE_CODE) {
        code = MAX_SLOPE_CODE;
    }
    const int32_t size = (int32_t)(code < 8 ? code : (uint32_t)(8 + code % 8) << (code / 8 - 1));
    c->line.slope = shift_left((int32_t)(sign * size), smallest);
    return sign * (int)code;
}

/* Start the line from the tracker, as the observer will. Returns the slope code. */
APART static int start_line(const sensor_t *s, channel_t *c)
{
    line_t *line = &c->line;
    *line = c->tracker;
    if (uses_dbp(s) && !is_far(line->level)) {
        fit_dbp(s, c);
    }
    line->level = rounded(line->level, FINE_BITS);
    if (is_far(line->level)) {
        line->level = HUSHNET_MISSING;
        return 0;
    }
    return round_slope(c);
}

/* ---- Boxes from the observer ------------------------------------------------------------------
 *
 * A channel's table has 32 bits for each box: its distance in cells from `line.level`, which is put
 * half that range below the first box that comes. That reaches four million deltas each way. A box
 * that is further off holds nothing, so its sample is sent.
 */

enum { CELL_LACKING, CELL_OUT_OF_REACH };

static uint32_t *table_cell(const channel_t *c, unsigned offset)
{
    return &c->table[offset / 2].cells[offset % 2];
}

APART static uint32_t stored_cell(const sensor_t *s, const channel_t *c, unsigned offset)
{
    return offset < s->config->boxes ? *table_cell(c, offset) : (uint32_t)CELL_LACKING;
}

static bool holds_box(const sensor_t *s, unsigned offset)
{
    return stored_cell(s, s->channel, offset) != CELL_LACKING;
}

static void forget_boxes(sensor_t *s)
{
    slot_t *table = s->channel->table;
    memset(table, CELL_LACKING, (size_t)(s->backlog - table) * sizeof(slot_t));
    s->batch_length = UNKNOWN;
    s->asked = UNKNOWN;
}

/* Store `length` boxes from `offset` on, which lead from the channel's `value` up by `rise`. */
static void store_piece(const sensor_t *s, const channel_t *c, unsigned offset, unsigned length,
                        int64_t rise)
{
    int64_t risen = 0;
    for (unsigned i = offset; i < offset + length && i < s->config->boxes; i++) {
        risen = plus(risen, rise);
        const uint64_t cell = (uint64_t)plus(c->value, divide(risen, length));
        *table_cell(c, i) = cell >> 32 || !(uint32_t)cell ? CELL_OUT_OF_REACH : (uint32_t)cell;
    }
}

/* Read where a channel's boxes start into its `value`, as the table counts. */
static void get_start(sensor_t *s, channel_t *c, unsigned shift, bool is_short)
{
    int64_t start = get_signed(s, 4, CELL_BITS);
    if (is_short) {
        start += shift_right(c->reference, c->cell_bits + shift);
    }
    start = shift_left(start, shift);
    if (is_missing(c->line.level)) {
        c->line.level = start + INT32_MIN;
    }
    c->value = start - c->line.level;
}

/*
 * Read boxes from `offset` on, and return the offset after their last. A packed box is taken as a
 * piece of one box from the start, and so is a curve's first.
 */
static unsigned get_points(sensor_t *s, unsigned offset, unsigned points, bool is_short)
{
    const bool is_curve = get_bit(s);
    const unsigned shift = (unsigned)get_field(s, 3);
    FOR_EACH_CHANNEL {
        get_start(s, c, shift, is_short);
    }
    FOR_EACH_CHANNEL {
        c->width = is_curve ? 0 : (uint8_t)get_code(s, 2, WIDTH_BITS);
    }
    for (bool is_piece = false; points-- && !s->is_malformed; is_piece = is_curve) {
        const unsigned length = is_piece ? 1 + (unsigned)get_code(s, 4, OFFSET_BITS) : 1;
        FOR_EACH_CHANNEL {
            const int64_t rise = shift_left(
                is_piece ? get_signed(s, 4, CELL_BITS) : get_bits(s, c->width, 0), shift);
            store_piece(s, c, offset, length, rise);
            if (is_piece) {
                c->value = plus(c->value, rise);
            }
        }
        offset += length;
    }
    return offset;
}

APART static void get_boxes(sensor_t *s, bool is_short)
{
    const bool is_last = get_bit(s);
    unsigned offset = (unsigned)get_code(s, 0, OFFSET_BITS);
    const unsigned points = (unsigned)get_code(s, COUNT_ORDER, OFFSET_BITS);
    if (points) {
        offset = get_points(s, offset, points, is_short);
    }
    if (is_last) {
        s->batch_length = (uint16_t)offset;
    }
}

/* ---- Uplinks ----------------------------------------------------------------------------------*/

static void put_hello(sensor_t *s)
{
    const struct hushnet_config *config = s->config;
    put_field(s, 32, s->token);
    put_field(s, 6, config->any_channels ? 0 : config->channels);
    put_field(s, 12, offered_policies(config));
    put_field(s, 8, config->frame);
    put_field(s, 10, config->boxes);
    put_field(s, 7, config->keep);
    put_number(s, 0, s->attempt);
    put_field(s, padding(s), 0);
    for (const char *letter = config->name; letter && *letter; letter++) {
        put_field(s, 8, (uint8_t)*letter);
    }
}

/* Each goes as its distance from the channel's `value`, which a report's levels do not move. */
static void put_values(sensor_t *s, const slot_t *slot, unsigned order)
{
    FOR_EACH_CHANNEL {
        if (!is_far(slot->value)) {
            put_code(s, order, CODE_NEAR + fold(shift_right(slot->value - c->value, FINE_BITS)));
            if (order == VALUE_ORDER) {
                c->value = slot->value & -HUSHNET_TICK;
            }
        } else if (is_missing(slot->value)) {
            put_number(s, order, CODE_ABSENT);
        } else {
            put_number(s, order, CODE_FAR);
            put_bits(s, 64, slot->value);
        }
        slot++;
    }
}

static void put_box(sensor_t *s, const slot_t *head, unsigned order)
{
    const slot_t *box = head + 1;
    put_values(s, box, order);
    for (unsigned i = 0; has_lines(s) && i < channels(s); i++) {
        put_field(s, 8, (uint8_t)(box[i].value + MAX_SLOPE_CODE));
    }
}

static void put_gaps(sensor_t *s, const slot_t *gaps, unsigned count)
{
    unsigned end = 0;
    put_number(s, 0, count);
    for (const slot_t *slot = gaps; slot < gaps + count; slot++) {
        put_number(s, 1, slot->gap.start - end);
        end = slot->gap.end;
        put_number(s, 1, end - slot->gap.start - 1);
        if (slot->gap.lacking == LOST) {
            put_field(s, 2, GAP_LOST);
        } else if (!HUSHNET_WITH_CHANNELS || slot->gap.lacking == all_channels(s)) {
            put_field(s, 2, GAP_MISSING);
        } else {
            put_field(s, 2, GAP_PARTIAL);
            put_field(s, channels(s), slot->gap.lacking);
        }
    }
}

static void put_report(sensor_t *s, slot_t *head)
{
    const slot_t *gaps = head + 1 + s->box_slots;
    const bool is_plain = head->report.cause == s->usual_cause && !head->report.gaps;
    put_bit(s, is_plain);
    put_number(s, COUNT_ORDER, (uint32_t)head->report.count - is_plain);
    if (!is_plain) {
        put_field(s, 3, head->report.cause);
        put_gaps(s, gaps, head->report.gaps);
    }
    if (has_values(head)) {
        put_values(s, gaps + head->report.gaps, VALUE_ORDER);
    }
    if (has_lines(s) && !is_closing(head)) {
        put_box(s, after(s, head), LEVEL_ORDER);
    }
}

/* The step after the last report that is being sent. */
static uint32_t sending_end(const sensor_t *s)
{
    return open_report(s, s->sending)->report.first;
}

static void put_bundle_head(sensor_t *s, const slot_t *first)
{
    const bool is_on_time = sending_end(s) + s->age - end_of(first) == s->delay;
    put_number(s, 0, s->sending - 1U);
    put_bit(s, is_on_time);
    if (!is_on_time) {
        put_number(s, 2, s->age);
    }
    if (is_unacknowledged(s)) {
        const bool is_boxed = first->report.first >= s->boxed_from;
        put_bit(s, is_boxed);
        if (is_boxed && !has_no_boxes(s)) {
            put_box(s, first, VALUE_ORDER);
        }
    }
}

static void put_reports(sensor_t *s, bool is_short)
{
    slot_t *head = open_report(s, 0);
    FOR_EACH_CHANNEL {
        c->value = is_short ? c->reference : 0;
    }
    if (!is_short) {
        put_number(s, STEP_ORDER, head->report.first);
    }
    if (bundles(s)) {
        put_bundle_head(s, head);
    }
    for (unsigned i = 0; i < s->sending; i++, head = after(s, head)) {
        put_report(s, head);
    }
}

/* Write the uplink that starts with `first_byte`. Returns whether it fits a frame. */
static bool put_uplink(sensor_t *s, unsigned first_byte)
{
    begin_writing(s);
    put_field(s, 8, first_byte);
    if (first_byte == HELLO) {
        put_hello(s);
    } else if (first_byte == MORE) {
        put_field(s, 8, s->lacking_part);
    } else if (HUSHNET_WITH_BOXES && first_byte == ASK) {
        put_number(s, STEP_ORDER, s->draft->report.first);
        put_number(s, 0, s->awaited);
    } else {
        put_reports(s, first_byte / NUMBERS == SHORT_REPORT / NUMBERS);
    }
    put_field(s, padding(s), 0);
    return s->position / 8 <= s->size;
}

/* The short number for a new message, unless a copy of its last use may still be under way. */
static unsigned take_number(sensor_t *s)
{
    const unsigned number = s->next_number;
    const unsigned place = number % (NUMBERS / 2);
    if (!s->furthest) { /* the numbers of an earlier start may be under way too */
        s->numbers_held = true;
        s->numbers_held_at = s->now;
    }
    if (s->numbers_held && s->now - s->numbers_held_at < 2 * s->lifetime_ms) {
        return NO_NUMBER;
    }
    if (place == 1) { /* this half's first report has been answered, so the other half is idle */
        s->numbers_held_at = s->now;
    }
    /* The observer expects the other half as soon as it has this half's last number. */
    s->numbers_held = place + 1 == NUMBERS / 2 - 1;
    s->next_number = (uint8_t)((number + 1) % NUMBERS);
    return number;
}

/* Put the shortest form that is safe in the outbox, and remember what the observer will. */
static void number_reports(sensor_t *s)
{
    const uint32_t end = sending_end(s);
    if (is_unacknowledged(s) || s->state == HUSHNET_CLOSING || end < s->furthest) {
        return;
    }
    const bool is_new = end > s->furthest;
    unsigned number = is_new ? take_number(s) : s->number;
    s->outbox = (uint8_t)(number == NO_NUMBER ? REPORT : NUMBERED_REPORT + number);
    if (is_new && number != NO_NUMBER && s->number != NO_NUMBER &&
        put_uplink(s, SHORT_REPORT + number)) {
        s->outbox = NOTHING; /* it is written already */
    } else {
        put_uplink(s, REPORT);
    }
    FOR_EACH_CHANNEL {
        if (!is_new && c->reference != c->value) {
            number = NO_NUMBER; /* the two tries would leave the observer with other references */
            s->outbox = REPORT;
        }
        c->reference = c->value;
    }
    s->furthest = end;
    s->number = (uint8_t)number;
}

/* Write the next part of an uplink that is longer than a frame. Returns the part's size. */
static size_t put_part(sensor_t *s)
{
    uint8_t *frame = s->bytes.out;
    s->bytes.out += PART_HEAD;
    s->size = (uint16_t)(s->size - PART_HEAD);
    s->skip = (uint16_t)(s->part * s->size);
    put_uplink(s, s->outbox);
    size_t size = (size_t)(s->position / 8) - s->skip;
    frame[0] = UP_PART;
    frame[1] = s->part++;
    frame[2] = (uint8_t)(s->crc >> 8);
    frame[3] = (uint8_t)s->crc;
    if (size <= s->size) {
        frame[0] = LAST_UP_PART;
        s->outbox = NOTHING;
    } else {
        size = s->size;
        if (!s->part) { /* there is no index after 255 */
            s->state = HUSHNET_NO_ROOM;
        }
    }
    return PART_HEAD + size;
}

/* ---- Judging ----------------------------------------------------------------------------------
 *
 * One question is open at a time: the hello, else the oldest open reports, else an ask for boxes.
 */

APART static void send(sensor_t *s, unsigned first_byte)
{
    s->outbox = (uint8_t)first_byte;
    s->part = 0;
    s->attention = LISTENING;
    s->has_deadline = false;
}

static void wake_in(sensor_t *s, uint32_t wait_ms)
{
    s->deadline = s->now + wait_ms;
    s->has_deadline = true;
}

/* Give the observer a whole time-out from now. */
APART static void await_answer(sensor_t *s)
{
    wake_in(s, s->timeout_ms);
}

static bool is_free_to_judge(const sensor_t *s)
{
    return s->state == HUSHNET_JUDGING || s->state == HUSHNET_FETCHING;
}

static bool awaits_answer(const sensor_t *s)
{
    return !(is_unacknowledged(s) && s->state == HUSHNET_REPORTING);
}

/* Let the oldest open report share its message with as many more as may: try all, then fewer. */
static void fill_message(sensor_t *s)
{
    const uint32_t first = open_report(s, 0)->report.first;
    s->sending = 1;
    if (!bundles(s)) {
        return;
    }
    for (s->sending = s->open;; s->sending--) {
        const slot_t *last = open_report(s, s->sending - 1U);
        s->age = s->next_step - end_of(last);
        if (s->sending == 1 || (s->sending <= MAX_BUNDLE && !is_closing(last) &&
                                end_of(last) - first <= MAX_SPAN && put_uplink(s, REPORT))) {
            return;
        }
    }
}

/* Send the open reports, unless more may join them and they can wait. */
static void offer_reports(sensor_t *s, bool can_wait)
{
    const bool closes = is_closing(open_report(s, 0));
    fill_message(s);
    if (bundles(s) && can_wait && !closes && s->sending == s->open) {
        return;
    }
    s->state = closes ? HUSHNET_CLOSING : HUSHNET_REPORTING;
    s->back_off_ms = 0;
    if (is_unacknowledged(s) && ++s->unheard == s->listen_every) {
        s->unheard = 0;
    }
    send(s, REPORT);
}

APART static void acknowledge(sensor_t *s)
{
    s->state = HUSHNET_JUDGING;
    s->kept = (uint8_t)(s->kept + s->sending);
    s->open = (uint8_t)(s->open - s->sending);
    s->backlog_changed = true;
    s->outbox = NOTHING;
    s->back_off_ms = 0;
    if (s->attention == BACKING_OFF) {
        s->attention = RESTING;
    }
    await_answer(s);
}

static void begin_draft(sensor_t *s, slot_t *head, uint32_t first)
{
    s->draft = head;
    head->report.first = first;
    head->report.count = 0;
    head->report.cause = DRAFT;
    head->report.gaps = 0;
}

/* Make the draft an open report, with the channels' values if its cause has any. A batch begins. */
static void finish_draft(sensor_t *s, unsigned cause)
{
    slot_t *head = s->draft;
    slot_t *values = after(s, head);
    head->report.cause = (uint8_t)cause;
    begin_draft(s, after(s, head), end_of(head));
    slot_t *box = s->draft + 1;
    FOR_EACH_CHANNEL {
        if (has_values(head)) {
            values->value = rounded(c->value, FINE_BITS);
            if (!is_missing(c->value) || s->boxed_from == NEVER) {
                c->line.level = values->value; /* for send-on-delta */
            }
            values++;
        }
        if (gets_boxes(s)) {
            c->line.level = HUSHNET_MISSING;
        } else if (s->box_slots) {
            const uint8_t slope_code = (uint8_t)(has_lines(s) ? start_line(s, c) : 0);
            box++->value = c->line.level | slope_code;
        }
    }
    if (has_values(head) && s->boxed_from == NEVER) {
        s->boxed_from = s->draft->report.first;
    }
    if (gets_boxes(s)) {
        forget_boxes(s);
    }
    s->open++;
    s->backlog_changed = true;
}

/* The centre of the draft's next box. A line and its tracker move on to that step. */
static int64_t next_centre(const sensor_t *s, channel_t *c)
{
    if (gets_boxes(s)) {
        const uint32_t cell = stored_cell(s, c, s->draft->report.count);
        return cell > CELL_OUT_OF_REACH ? shift_left(c->line.level + cell, c->cell_bits)
                                        : HUSHNET_MISSING;
    }
    if (!has_lines(s)) {
        return c->line.level;
    }
    if (uses_dbp(s)) {
        track_dbp(s, c);
    } else {
        track_holt(s, c);
    }
    extend(s, &c->line);
    return rounded(c->line.level, c->cell_bits);
}

APART static bool is_outside(const sensor_t *s, channel_t *c)
{
    const int64_t centre = next_centre(s, c);
    return !is_missing(c->value) && magnitude(distance(c, &c->value, &centre)) > c->delta;
}

/* Judge the oldest waiting sample. False if its box has yet to come. */
static bool judge_sample(sensor_t *s)
{
    const unsigned offset = s->draft->report.count;
    const slot_t *sample = s->config->slots;
    unsigned cause = DRAFT;
    uint32_t lacking = 0;
    uint32_t bit = 1;
    FOR_EACH_CHANNEL {
        c->value = sample++->value;
        lacking |= is_missing(c->value) ? bit : 0;
        bit <<= 1;
        if (is_outside(s, c)) {
            cause = EVENT;
        }
    }
    if (lacking == all_channels(s)) {
        /* A missing sample needs no box. */
    } else if (s->boxed_from == NEVER || s->policy == HUSHNET_ALWAYS) {
        cause = FORCED;
    } else if (s->policy == HUSHNET_PERIODIC) {
        cause = offset + 1 < s->max_silence ? DRAFT : FORCED;
        lacking = 0;
    } else if (gets_boxes(s) && !holds_box(s, offset)) {
        if (offset < s->batch_length) {
            return false;
        }
        cause = FORCED;
    }
    if (cause == DRAFT && lacking) {
        add_to_gap(s, lacking);
    }
    drop_oldest_sample(s);
    s->draft->report.count++;
    if (cause != DRAFT) {
        finish_draft(s, cause);
    }
    return true;
}

/* Whether the draft's next step has no sample: it overflowed the buffer, or preceded the start. */
static bool is_next_step_lost(const sensor_t *s)
{
    return end_of(s->draft) != s->next_step - s->waiting;
}

static void skip_lost_steps(sensor_t *s)
{
    do {
        add_to_gap(s, LOST);
        FOR_EACH_CHANNEL {
            if (has_lines(s)) {
                extend(s, &c->line);
                c->tracker.level = HUSHNET_MISSING;
            }
        }
    } while (++s->draft->report.count < s->max_silence && is_next_step_lost(s));
}

/* Take the draft one step on, or past one run of lost steps. False if there is nothing to do. */
static bool judge(sensor_t *s, bool has_room)
{
    const slot_t *draft = s->draft;
    if (draft->report.count == s->max_silence || draft->report.gaps == MAX_GAPS || !has_room) {
        finish_draft(s, HEARTBEAT);
    } else if (is_next_step_lost(s)) {
        skip_lost_steps(s);
    } else if (s->waiting) {
        return judge_sample(s);
    } else if (s->closing) {
        finish_draft(s, s->closing);
    } else {
        return false;
    }
    return true;
}

/* Find the first box that is worth keeping the receiver on for. False if there is none. */
static bool awaits_box(sensor_t *s)
{
    s->awaited = s->draft->report.count;
    if (s->waiting) {
        return true;
    }
    if (s->policy != HUSHNET_PRECOMPUTE || s->boxed_from == NEVER) {
        return false;
    }
    while (holds_box(s, s->awaited)) {
        s->awaited++;
    }
    return s->awaited < s->batch_length;
}

/* With no report to send: listen for the boxes that are due, or rest. */
static void fetch_or_rest(sensor_t *s)
{
    if (!gets_boxes(s) || !awaits_box(s)) {
        s->state = HUSHNET_JUDGING;
        s->attention = RESTING;
        s->has_deadline = false;
        s->back_off_ms = 0;
        s->outbox = NOTHING;
        return;
    }
    s->state = HUSHNET_FETCHING;
    if (s->attention == RESTING) {
        s->attention = LISTENING;
        await_answer(s);
    }
    /* Periodic downlink brings one box a step, and would never catch up with waiting samples. */
    const bool is_behind = s->policy == HUSHNET_PERIODIC_DOWNLINK && s->waiting > 1 &&
                           s->asked != s->awaited && !s->back_off_ms;
    if (is_behind) {
        s->asked = s->awaited;
    }
    if (is_behind || s->must_ask) {
        send(s, ASK);
    }
}

/* Judge the waiting samples, until a question must be answered first. */
static void advance(sensor_t *s)
{
    while (is_free_to_judge(s)) {
        const bool has_room = make_room(s);
        if (s->open && (s->backlog_changed || !has_room)) {
            s->backlog_changed = false;
            offer_reports(s, has_room);
        } else if (judge(s, has_room)) {
            continue;
        } else if (bundles(s) && s->open && s->next_step - end_of(open_report(s, 0)) >= s->delay) {
            offer_reports(s, false);
        } else {
            fetch_or_rest(s);
            break;
        }
    }
    s->must_ask = false;
}

/* Sleep for twice as long as the last time, up to 8 sample periods or 4 time-outs. */
static void back_off(sensor_t *s)
{
    uint32_t cap = 8000;
    if (s->draft) {
        const bool is_slow = s->sample_us >> 37; /* over 38 hours */
        cap = is_slow ? 8 * MAX_WAIT_MS : (uint32_t)divide((int64_t)s->sample_us, 1000 / 8);
    }
    if (cap < 4 * s->timeout_ms) {
        cap = 4 * s->timeout_ms;
    }
    const uint32_t doubled = s->back_off_ms ? 2 * s->back_off_ms : s->timeout_ms;
    s->back_off_ms = doubled < cap ? doubled : cap;
    /* From half of it to all, so that sensors that failed together do not retry together. */
    const unsigned share = 512 + (unsigned)((s->token + s->now) * UINT32_C(2654435761) >> 23);
    s->attention = BACKING_OFF;
    wake_in(s, (uint32_t)times(s->back_off_ms, share));
}

/* ---- Downlinks --------------------------------------------------------------------------------*/

static void get_sample_time(sensor_t *s)
{
    int64_t time = get_code(s, 4, DIGITS_BITS);
    for (int exponent = (int)get_signed(s, 2, EXPONENT_BITS) + 6; exponent;) {
        time = exponent > 0 ? multiply(time, 10) : divide(time, 10);
        exponent += exponent > 0 ? -1 : 1;
    }
    s->sample_us = (uint64_t)time;
}

static void get_tuning(sensor_t *s)
{
    s->damping = (uint16_t)get_field(s, GAIN_BITS + 1);
    s->level_gain = (uint16_t)get_field(s, GAIN_BITS + 1);
    s->slope_gain = (uint16_t)get_field(s, GAIN_BITS + 1);
    s->window = (uint8_t)get_field(s, GAIN_BITS + 1);
    s->edge = (uint8_t)get_field(s, GAIN_BITS + 1);
    require(s, s->damping <= 1 << GAIN_BITS && s->edge - 1U < s->window / 2U);
}

static void get_channel(sensor_t *s, channel_t *c)
{
    c->tick_digits = (uint64_t)get_code(s, 4, DIGITS_BITS);
    c->tick_exponent = (int16_t)get_signed(s, 2, EXPONENT_BITS);
    c->delta = get_code(s, 22, DELTA_BITS);
    const unsigned delta_bits = bit_length((uint64_t)c->delta);
    c->cell_bits = (uint8_t)(delta_bits - 9); /* a delta has 256 to 511 cells */
    require(s, delta_bits > FINE_BITS || has_no_boxes(s));
    c->period = get_code(s, 0, PERIOD_BITS);
    c->tracker.level = HUSHNET_MISSING;
}

/* Read what a first welcome says after `run`. False if it is malformed, or not for this sensor. */
APART static bool get_rules(sensor_t *s)
{
    const struct hushnet_config *config = s->config;
    get_sample_time(s);
    const unsigned policy = get_field(s, 5) % 16; /* the bit before it is for simulations */
    s->policy = (uint8_t)policy;
    s->gets_boxes = policy == HUSHNET_PRECOMPUTE || policy == HUSHNET_PERIODIC_DOWNLINK;
    s->usual_cause = policy == HUSHNET_ALWAYS || policy == HUSHNET_PERIODIC ? FORCED : EVENT;
    s->max_silence = (uint16_t)get_code(s, 8, OFFSET_BITS);
    s->keep = (uint8_t)get_field(s, 7);
    const uint32_t timeout_ms = (uint32_t)get_code(s, 8, WAIT_BITS);
    s->lifetime_ms = get_number(s, 12);
    s->doze_us = get_number(s, 0);
    s->delay = get_number(s, 0);
    s->listen_every = (uint16_t)get_number(s, 0);
    s->bundles = s->delay || s->listen_every;
    if (has_lines(s)) {
        get_tuning(s);
    }
    s->channels = (uint8_t)(1 + get_field(s, 5));
    if (!(offered_policies(config) >> policy & 1) || s->channels > config->channels) {
        return false;
    }
    s->channels_end = s->channel + channels(s);
    FOR_EACH_CHANNEL {
        get_channel(s, c);
    }
    if (!get_end(s) || !s->max_silence) {
        return false;
    }
    s->timeout_ms = timeout_ms;
    if (is_unacknowledged(s)) {
        s->keep = 0;
    }
    return true;
}

/* Share out the slots that the waiting samples leave. False if too few remain for the reports. */
static bool lay_out_slots(sensor_t *s)
{
    const struct hushnet_config *config = s->config;
    const uint32_t window = has_lines(s) && uses_dbp(s) ? s->window : 0;
    const uint32_t table = gets_boxes(s) ? (config->boxes + 1U) / 2 : window;
    s->box_slots = has_lines(s) || is_unacknowledged(s) ? s->channels : 0;
    /* The least is a report with its values, and the next draft. */
    if ((config->buffer + table + 1) * channels(s) + 2 * (1U + s->box_slots) > config->slot_count) {
        return false;
    }
    s->backlog = config->slots + (size_t)config->buffer * channels(s);
    FOR_EACH_CHANNEL {
        c->table = s->backlog;
        s->backlog += table;
    }
    forget_boxes(s);
    return true;
}

/* Reopen the reports from `resume` on, to be sent again. False if none starts there. */
static bool reopen_reports(sensor_t *s, uint32_t resume)
{
    const uint32_t unsent = open_report(s, 0)->report.first;
    if (is_unacknowledged(s) && resume <= unsent && unsent - resume <= MAX_SPAN) {
        resume = unsent; /* the observer counts the steps between as lost by itself */
    }
    s->open = (uint8_t)(s->open + s->kept);
    s->kept = 0;
    for (;;) {
        const slot_t *head = open_report(s, 0);
        if (head->report.first >= resume || is_closing(head)) {
            return head->report.first == resume || s->draft->report.first == resume;
        }
        s->open--;
        s->kept++;
    }
}

/* Join, if this answers the latest hello. Any welcome ends the use of short answers. */
static void take_welcome(sensor_t *s)
{
    const uint32_t attempt = get_number(s, 0);
    const uint32_t resume = get_number(s, 0);
    const uint32_t present = resume + get_number(s, 0);
    const uint32_t run = get_field(s, 32);
    s->number = NO_NUMBER;
    if (s->is_malformed || s->state != HUSHNET_JOINING || attempt != s->attempt) {
        return;
    }
    if (!s->draft) { /* the first welcome */
        s->run = run;
        s->next_step = s->config->replays ? resume : present;
        if (!get_rules(s)) {
            return;
        }
        s->state = lay_out_slots(s) ? HUSHNET_JUDGING : HUSHNET_NO_ROOM;
        if (s->bundles && !HUSHNET_WITH_BUNDLES) {
            s->state = HUSHNET_UNSUPPORTED;
        }
    } else if (run != s->run) {
        s->state = HUSHNET_OTHER_RUN;
    } else { /* the same run has the same rules */
        s->state = resume > s->draft->report.first ? HUSHNET_NAME_TAKEN : HUSHNET_JUDGING;
    }
    if (s->state != HUSHNET_JUDGING) {
        return;
    }
    if (!s->draft || !reopen_reports(s, resume)) {
        /* Any steps since `resume` will be reported as lost, never as silence. */
        s->kept = 0;
        s->open = 0;
        s->boxed_from = NEVER;
        begin_draft(s, s->backlog, resume);
    }
    s->back_off_ms = 0;
    s->backlog_changed = true;
    s->must_ask = true;
}

/* An ack, boxes or a goodbye. `batch` is the step after the report that it answers. */
static void take_answer(sensor_t *s, unsigned first_byte, uint32_t batch)
{
    const bool has_boxes = first_byte == BOXES || first_byte == SHORT_BOXES;
    if (!s->draft || !(has_boxes || get_end(s))) {
        return;
    }
    const bool is_for_draft = batch == s->draft->report.first;
    if (first_byte == GOODBYE) {
        if (is_for_draft && is_closing(open_report(s, 0))) {
            s->state = HUSHNET_DONE;
        }
        return;
    }
    if (is_for_draft && s->state != HUSHNET_JOINING) {
        if (has_boxes && gets_boxes(s)) {
            get_boxes(s, first_byte == SHORT_BOXES);
            if (!get_end(s)) { /* what it wrote is in doubt, so the batch will be asked for again */
                forget_boxes(s);
                return;
            }
        }
        if (s->state == HUSHNET_FETCHING && s->attention == LISTENING) {
            s->back_off_ms = 0;
            await_answer(s);
        }
    }
    if (s->state == HUSHNET_REPORTING && batch == sending_end(s) && !s->is_malformed) {
        acknowledge(s);
    }
}

/* Add a part to the inbox, and ask for the next. True if the whole message is then being read. */
static bool take_part(sensor_t *s, const uint8_t *part, size_t size)
{
    const struct hushnet_config *config = s->config;
    const unsigned index = (unsigned)get_field(s, 8);
    const uint16_t crc = (uint16_t)get_field(s, 16);
    const unsigned lacking = crc == s->inbox_crc ? s->lacking_part : 0;
    if (size <= PART_HEAD || (index && index != lacking)) {
        return false;
    }
    if (index == lacking) {
        const size_t start = index ? s->inbox_size : 0;
        s->inbox_size = (uint16_t)(start + size - PART_HEAD);
        if (s->inbox_size > config->inbox_size) {
            s->state = HUSHNET_NO_ROOM;
            return false;
        }
        memmove(config->inbox + start, part + PART_HEAD, size - PART_HEAD);
        s->inbox_crc = crc;
        s->lacking_part = (uint8_t)(index + 1);
        if (part[0] == LAST_DOWN_PART) {
            s->lacking_part = 0;
            s->size = 0;
            begin_writing(s);
            for (size_t i = 0; i < s->inbox_size; i++) {
                put_field(s, 8, config->inbox[i]);
            }
            if (s->crc == crc) {
                begin_reading(s, config->inbox, s->inbox_size);
                return true;
            }
        }
    }
    if (s->attention != RESTING && awaits_answer(s)) { /* also if the part came late */
        send(s, MORE);
    }
    return false;
}

/* ---- The interface ----------------------------------------------------------------------------*/

static bool has_stopped(const sensor_t *s)
{
    return s->state >= HUSHNET_DONE;
}

void hushnet_start(struct hushnet *s, const struct hushnet_config *config, uint32_t token)
{
    memset(s, 0, sizeof *s);
    s->config = config;
    s->channel = config->channel;
    s->token = token;
    s->timeout_ms = config->hello_timeout_ms ? config->hello_timeout_ms : 1000;
    send(s, HELLO);
    const unsigned most_channels = HUSHNET_WITH_CHANNELS ? MAX_CHANNELS : 1;
    if (!config->channels || config->channels > most_channels || config->frame < MIN_FRAME ||
        config->keep > MAX_KEEP || config->boxes > MAX_BOXES || !config->buffer ||
        !config->channel || !config->slots) {
        s->state = HUSHNET_BAD_CONFIG;
        return;
    }
    memset(s->channel, 0, config->channels * sizeof *s->channel);
}

bool hushnet_has_joined(const struct hushnet *s)
{
    return s->draft != NULL;
}

void hushnet_sample(struct hushnet *s, const int64_t *values)
{
    if (!s->draft || s->closing || has_stopped(s)) {
        return;
    }
    if (s->next_step > LAST_STEP) {
        s->state = HUSHNET_OUT_OF_STEPS;
        return;
    }
    if (s->waiting == s->config->buffer) {
        drop_oldest_sample(s);
    }
    slot_t *place = s->config->slots + (size_t)s->waiting++ * channels(s);
    memmove(place, values, channels(s) * sizeof *values);
    s->next_step++;
}

void hushnet_receive(struct hushnet *s, uint32_t now, const uint8_t *frame, size_t size)
{
    s->now = now;
    begin_reading(s, frame, size);
    if (!size || size > s->config->frame || has_stopped(s)) {
        return;
    }
    if ((frame[0] == DOWN_PART || frame[0] == LAST_DOWN_PART) && !take_part(s, frame, size)) {
        return;
    }
    const unsigned first_byte = s->bytes.in[0];
    if (first_byte < SHORT_BOXES + NUMBERS) {
        if (first_byte % NUMBERS == s->number) {
            take_answer(s, first_byte - s->number, s->furthest);
        }
    } else if (first_byte == ACK || first_byte == BOXES || first_byte == GOODBYE) {
        take_answer(s, first_byte, get_number(s, STEP_ORDER));
    } else if (first_byte == WELCOME) {
        take_welcome(s);
    } else if (s->size == 1 && first_byte == REJOIN && s->state != HUSHNET_JOINING) {
        s->state = HUSHNET_JOINING;
        s->attempt++;
        s->back_off_ms = 0;
        send(s, HELLO);
    } else if (first_byte == REFUSAL && s->size > 1) {
        s->state = HUSHNET_REFUSED;
    } else if ((first_byte > WELCOME && first_byte < ACK) || first_byte / 16 == VERSION_1 / 16) {
        s->state = HUSHNET_OTHER_VERSION;
    }
}

void hushnet_expire(struct hushnet *s, uint32_t now)
{
    s->now = now;
    if (hushnet_sleep_ms(s, now)) {
        return;
    }
    if (!awaits_answer(s)) { /* if it listened, that was in case the observer wanted a hello */
        acknowledge(s);
    } else if (s->attention == LISTENING) {
        back_off(s);
    } else if (is_free_to_judge(s)) {
        s->must_ask = true;
    } else {
        send(s, s->state == HUSHNET_JOINING ? HELLO : REPORT);
    }
}

void hushnet_close(struct hushnet *s, enum hushnet_closing how)
{
    if (!s->closing) {
        s->closing = (uint8_t)how;
    }
}

size_t hushnet_poll(struct hushnet *s, uint32_t now, uint8_t *frame)
{
    s->now = now;
    s->bytes.out = frame;
    s->size = s->config->frame;
    s->skip = 0;
    advance(s);
    if (s->outbox == NOTHING || has_stopped(s)) {
        return 0;
    }
    if (s->outbox == REPORT && !s->part) {
        number_reports(s); /* a short report is then written already */
    }
    if (s->outbox != NOTHING && !put_uplink(s, s->outbox)) {
        return put_part(s);
    }
    s->outbox = NOTHING;
    return (size_t)(s->position / 8);
}

uint32_t hushnet_transmitted(struct hushnet *s, uint32_t now)
{
    s->now = now;
    if (!awaits_answer(s) && s->unheard) {
        s->attention = BACKING_OFF;
        wake_in(s, 0); /* samples wait for the radio, and may then share the next message */
    } else if (s->attention == LISTENING) {
        await_answer(s);
    }
    return s->state == HUSHNET_JOINING ? 0 : s->doze_us;
}

bool hushnet_is_listening(const struct hushnet *s)
{
    return s->attention == LISTENING && !has_stopped(s);
}

uint32_t hushnet_sleep_ms(const struct hushnet *s, uint32_t now)
{
    if (!s->has_deadline || has_stopped(s)) {
        return HUSHNET_FOREVER;
    }
    const uint32_t left = s->deadline - now;
    return left > INT32_MAX ? 0 : left;
}
