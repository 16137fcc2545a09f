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
typedef union hushnet_slot slot_t;

/* The one thing that C99 leaves open and this file needs: >> rounds a negative number down. */
typedef char shifts_are_arithmetic[(INT64_C(-3) >> 1) == -2 ? 1 : -1];

/* A function that stays apart gives its stack back before its caller goes deeper. */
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
enum numbering { UNUSED, HELD, RUNNING };
enum gap_kind { GAP_MISSING, GAP_LOST, GAP_PARTIAL };
enum value_code { CODE_ABSENT, CODE_FAR, CODE_NEAR };

enum { STEP_ORDER = 8, VALUE_ORDER = 8, LEVEL_ORDER = 3, COUNT_ORDER = 3 };
enum { FINE_BITS = 16, GAIN_BITS = 10, MAX_SLOPE_CODE = 127 };
enum { NUMBERS = 32, NO_NUMBER = NUMBERS, PART_HEAD = 4 };
enum { MAX_CHANNELS = 32, MAX_KEEP = 127, MAX_BOXES = 1023, MIN_FRAME = 8 };
enum { MAX_GAPS = 32, MAX_BUNDLE = 127, MAX_SPAN = 10000, MAX_EXPONENT = 150 };

#define MAX_NUMBER UINT32_C(0x7fffffff) /* of steps, and of anything else that is not a value */
#define MAX_WAIT_MS (UINT32_C(1) << 27) /* 37 hours, so that eight times as much still compares */
#define NEVER UINT32_MAX                /* as a step */
#define UNKNOWN UINT16_MAX              /* as an offset in a batch */

static bool gets_boxes(const sensor_t *s)
{
    return HUSHNET_WITH_BOXES &&
           (s->policy == HUSHNET_PRECOMPUTE || s->policy == HUSHNET_PERIODIC_DOWNLINK);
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
    return s->policy == HUSHNET_ALWAYS || s->policy == HUSHNET_PERIODIC;
}

static bool is_unacknowledged(const sensor_t *s)
{
    return HUSHNET_WITH_BUNDLES && s->listen_every;
}

static bool bundles(const sensor_t *s)
{
    return HUSHNET_WITH_BUNDLES && (s->delay || s->listen_every);
}

static unsigned offered_policies(const struct hushnet_config *config)
{
    const unsigned built =
        1U << HUSHNET_ALWAYS | 1U << HUSHNET_SEND_ON_DELTA | 1U << HUSHNET_PERIODIC |
        (HUSHNET_WITH_BOXES ? 1U << HUSHNET_PRECOMPUTE | 1U << HUSHNET_PERIODIC_DOWNLINK : 0) |
        (HUSHNET_WITH_TREND ? 1U << HUSHNET_TREND : 0) | (HUSHNET_WITH_DBP ? 1U << HUSHNET_DBP : 0);
    return config->policies ? config->policies & built : built;
}

/* ---- Arithmetic -------------------------------------------------------------------------------*/

/* Whether a value is 2^60 or more from 0. HUSHNET_MISSING and the bits of a far double are. */
static bool is_far(int64_t value)
{
    const int32_t top = (int32_t)(value >> 60);
    return top != 0 && top != -1;
}

static int64_t shift_left(int64_t number, unsigned bits)
{
    return (int64_t)((uint64_t)number << bits);
}

static int64_t magnitude(int64_t number)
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

/* Long division, rounded down. A small processor's own routine would take 600 bytes more. */
static int64_t divide(int64_t number, uint64_t divisor)
{
    const bool is_negative = number < 0;
    uint64_t bits = is_negative ? ~(uint64_t)number : (uint64_t)number;
    uint64_t rest = 0;
    for (unsigned i = 0; i < 64; i++) {
        rest = rest << 1 | bits >> 63;
        bits <<= 1;
        if (rest >= divisor) {
            rest -= divisor;
            bits |= 1;
        }
    }
    return (int64_t)(is_negative ? ~bits : bits);
}

/* A number times a gain in 1,024ths. It rounds towards 0, so that a damped slope dies out. */
static int64_t times(int64_t number, unsigned gain)
{
    return (int64_t)((uint64_t)number * gain) / (1 << GAIN_BITS);
}

/* The nearest multiple of 2^bits, where a tie goes up. A far value stays as it is. */
static int64_t rounded(int64_t value, unsigned bits)
{
    return is_far(value) ? value : shift_left(((value >> (bits - 1)) + 1) >> 1, bits);
}

/* From `centre` to `value`, the short way round for an angle. Huge if either is far. */
static int64_t distance(const channel_t *channel, const int64_t *value, const int64_t *centre)
{
    if (is_far(*value) || is_far(*centre)) {
        return INT64_MAX;
    }
    int64_t offset = *value - *centre;
    if (channel->period) {
        const int64_t period = channel->period;
        offset -= divide(offset + (period >> 1), (uint64_t)period) * period;
    }
    return offset;
}

/* ---- Bits -------------------------------------------------------------------------------------*/

/*
 * A writer counts a whole message and takes its CRC, but stores only `room` bytes of it, after the
 * first `skip`. So a message can be measured, or sent in parts, with no buffer to hold it.
 */
struct writer {
    uint8_t *bytes;
    size_t room, skip;
    uint32_t bits;
    uint16_t crc;
};

static void put_bits(struct writer *out, unsigned width, uint64_t number)
{
    while (width--) {
        const unsigned bit = (unsigned)(number >> width) & 1U;
        const size_t at = (size_t)(out->bits++ / 8) - out->skip;
        if (at < out->room) {
            out->bytes[at] = (uint8_t)((unsigned)out->bytes[at] << 1 | bit);
        }
        const unsigned crc = out->crc;
        out->crc = (uint16_t)(crc << 1 ^ (crc >> 15 != bit ? 0x1021U : 0U));
    }
}

static void put_field(struct writer *out, unsigned width, uint32_t number)
{
    put_bits(out, width, number);
}

/* The code U<order>, in which small numbers take few bits. */
static void put_code(struct writer *out, unsigned order, uint64_t number)
{
    number += 1U << order;
    const unsigned length = bit_length(number);
    put_field(out, length - order - 1, 0);
    put_bits(out, length, number);
}

static void put_number(struct writer *out, unsigned order, uint32_t number)
{
    put_code(out, order, number);
}

static void put_padding(struct writer *out)
{
    put_field(out, (8 - out->bits % 8) % 8, 0);
}

static void rewind_writer(struct writer *out)
{
    out->bits = 0;
    out->crc = 0xffff;
}

/* A reader that meets a fault says so in `failed`, and may still be read from. */
struct reader {
    const uint8_t *bytes;
    size_t size;
    uint32_t bits;
    bool failed;
};

/* The next bits, appended to those of `number`. */
static uint64_t get_bits(struct reader *in, unsigned width, uint64_t number)
{
    for (; width; width--, in->bits++) {
        number <<= 1;
        if (in->bits / 8 < in->size) {
            number |= (unsigned)in->bytes[in->bits / 8] >> (7 - in->bits % 8) & 1U;
        } else {
            in->failed = true;
        }
    }
    return number;
}

static uint32_t get_field(struct reader *in, unsigned width)
{
    return (uint32_t)get_bits(in, width, 0);
}

static uint64_t get_code(struct reader *in, unsigned order)
{
    unsigned width = order;
    while (!get_field(in, 1)) {
        if (++width == 63) {
            in->failed = true;
            return 0;
        }
    }
    return get_bits(in, width, 1) - (1U << order);
}

static int64_t get_signed(struct reader *in, unsigned order)
{
    const uint64_t code = get_code(in, order);
    return (int64_t)(code & 1 ? ~(code >> 1) : code >> 1);
}

static uint32_t get_at_most(struct reader *in, unsigned order, uint32_t most)
{
    const uint64_t number = get_code(in, order);
    if (number > most) {
        in->failed = true;
        return 0;
    }
    return (uint32_t)number;
}

static uint32_t get_number(struct reader *in, unsigned order)
{
    return get_at_most(in, order, MAX_NUMBER);
}

/* Whether all has been read well, and only padding was left. */
static bool get_end(struct reader *in)
{
    return !get_field(in, (8 - in->bits % 8) % 8) && !in->failed && in->bits / 8 == in->size;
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
    return UINT32_MAX >> (MAX_CHANNELS - s->channels);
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
    return head + 1 + s->box_slots + head->report.gaps + (has_values(head) ? s->channels : 0);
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
        const bool has_room = limit - after(s, s->draft) > s->channels + s->box_slots;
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

/* The place of a waiting sample, counted from the oldest. The buffer is a ring. */
static slot_t *waiting_sample(const sensor_t *s, size_t index)
{
    const size_t to_end = (size_t)s->config->buffer - s->oldest;
    return s->config->slots + (index < to_end ? s->oldest + index : index - to_end) * s->channels;
}

static void drop_oldest_sample(sensor_t *s)
{
    s->waiting--;
    if (++s->oldest == s->config->buffer) {
        s->oldest = 0;
    }
}

/* ---- Lines ------------------------------------------------------------------------------------
 *
 * A tracker follows one channel's samples. Until its first one, `tracked_level` is far.
 */

/* Move a line on by one step. */
static void extend(const sensor_t *s, int64_t *level, int64_t *slope)
{
    if (!is_far(*level)) {
        *slope = times(*slope, s->damping);
        *level += *slope;
    }
}

/* Holt's smoothing with a damped slope. A surprise of over 4 deltas restarts it. */
static void track_holt(const sensor_t *s, channel_t *channel, const int64_t *value)
{
    extend(s, &channel->tracked_level, &channel->tracked_slope);
    if (is_far(*value)) {
        return;
    }
    const int64_t surprise = distance(channel, value, &channel->tracked_level);
    channel->tracked_level = *value;
    if (magnitude(surprise) > 4 * channel->delta) {
        channel->tracked_slope = 0;
    } else {
        const int64_t correction = times(surprise, s->level_gain);
        channel->tracked_level += correction - surprise;
        channel->tracked_slope += times(correction, s->slope_gain);
    }
}

/* Derivative-based prediction keeps a window of samples, with the newest in `tracked_level`. */
static void track_dbp(const sensor_t *s, channel_t *channel, slot_t *window, const int64_t *value)
{
    const unsigned staying = is_far(channel->tracked_level) ? 0 : s->window - 1U;
    if (!is_far(*value)) {
        channel->tracked_level = *value;
    }
    for (unsigned i = 0; i < s->window; i++) {
        window[i].value = i < staying ? window[i + 1].value : channel->tracked_level;
    }
}

static void track(const sensor_t *s, unsigned index, const int64_t *value)
{
    if (uses_dbp(s)) {
        track_dbp(s, &s->channel[index], s->table + (size_t)index * s->window, value);
    } else {
        track_holt(s, &s->channel[index], value);
    }
}

static void forget_trackers(const sensor_t *s)
{
    for (unsigned i = 0; i < s->channels; i++) {
        s->channel[i].tracked_level = HUSHNET_MISSING;
    }
}

/* The mean of `edge` samples, as a distance from the newest. */
static int64_t edge_mean(const sensor_t *s, const channel_t *channel, const slot_t *samples)
{
    uint64_t sum = 0;
    for (unsigned i = 0; i < s->edge; i++) {
        sum += (uint64_t)distance(channel, &samples[i].value, &channel->tracked_level);
    }
    return divide((int64_t)sum, s->edge);
}

/* Set the channel's line to the one through the means of its window's two edges. */
static void fit_dbp(const sensor_t *s, channel_t *channel, const slot_t *window)
{
    const unsigned span = (unsigned)(s->window - s->edge);
    const int64_t newer = edge_mean(s, channel, window + span);
    channel->slope = divide(newer - edge_mean(s, channel, window), span);
    channel->level += newer + (channel->slope * (s->edge - 1) >> 1);
}

/* Round the channel's slope to a sign, four bits of exponent and three of mantissa: its code. */
static int round_slope(channel_t *channel)
{
    const unsigned smallest = channel->cell_bits - 6U; /* a cell in 64 steps */
    const uint64_t halves = (uint64_t)magnitude(channel->slope) >> (smallest - 1);
    const unsigned dropped = bit_length(halves >> 5);
    unsigned code = 8 * dropped + ((unsigned)(halves >> dropped) + 1) / 2;
    if (code > MAX_SLOPE_CODE) {
        code = MAX_SLOPE_CODE;
    }
    const int32_t size = (int32_t)(code < 8 ? code : (uint32_t)(8 + code % 8) << (code / 8 - 1));
    const int sign = channel->slope < 0 ? -1 : 1;
    channel->slope = shift_left(sign * size, smallest);
    return sign * (int)code;
}

/* Start a channel's line from its tracker, as the observer will. Returns the slope code. */
static int start_line(const sensor_t *s, unsigned index)
{
    channel_t *channel = &s->channel[index];
    channel->level = channel->tracked_level;
    channel->slope = channel->tracked_slope;
    if (uses_dbp(s) && !is_far(channel->level)) {
        fit_dbp(s, channel, s->table + (size_t)index * s->window);
    }
    channel->level = rounded(channel->level, FINE_BITS);
    if (is_far(channel->level)) {
        channel->level = HUSHNET_MISSING;
        return 0;
    }
    return round_slope(channel);
}

/* ---- Boxes from the observer ------------------------------------------------------------------
 *
 * The table has 32 bits for each box and channel: the distance in cells from the first box that
 * came, which is in the channel's `level`, plus CELL_BIAS. That reaches over four million deltas.
 * A box that is further off holds nothing, so its sample is sent.
 */

#define CELL_BIAS UINT32_C(0x80000000)
enum { CELL_LACKING, CELL_OUT_OF_REACH };

static uint32_t *table_cell(const sensor_t *s, unsigned offset, unsigned index)
{
    const size_t at = (size_t)offset * s->channels + index;
    return &s->table[at / 2].cells[at % 2];
}

static bool holds_box(const sensor_t *s, unsigned offset)
{
    return offset < s->config->boxes && *table_cell(s, offset, 0) != CELL_LACKING;
}

static void forget_boxes(sensor_t *s)
{
    memset(s->table, CELL_LACKING, (size_t)(s->backlog - s->table) * sizeof(slot_t));
    s->batch_length = UNKNOWN;
    s->asked = UNKNOWN;
}

/* Store the box that lies `rise` cells from the channel's `running` one. */
static void store_cell(const sensor_t *s, unsigned offset, unsigned index, const int64_t *rise)
{
    channel_t *channel = &s->channel[index];
    const uint64_t biased =
        (uint64_t)channel->running + (uint64_t)*rise - (uint64_t)channel->level + CELL_BIAS;
    if (offset < s->config->boxes) {
        const bool is_in_reach = biased <= UINT32_MAX && (uint32_t)biased != CELL_LACKING;
        *table_cell(s, offset, index) = is_in_reach ? (uint32_t)biased : CELL_OUT_OF_REACH;
    }
}

static int64_t stored_centre(const sensor_t *s, unsigned offset, unsigned index)
{
    const channel_t *channel = &s->channel[index];
    const uint32_t stored = *table_cell(s, offset, index);
    const int64_t cell = (int64_t)((uint64_t)channel->level + stored - CELL_BIAS);
    const int64_t centre = shift_left(cell, channel->cell_bits);
    const bool is_exact = stored != CELL_OUT_OF_REACH && centre >> channel->cell_bits == cell;
    return is_exact ? centre : HUSHNET_MISSING;
}

/* These two read the boxes from `offset` on, and return the offset after their last. */
static unsigned get_packed(const sensor_t *s, struct reader *in, unsigned offset, unsigned points,
                           unsigned shift)
{
    for (unsigned i = 0; i < s->channels; i++) {
        s->channel[i].width = (uint8_t)get_at_most(in, 2, 55);
    }
    for (; points; points--, offset++) {
        for (unsigned i = 0; i < s->channels; i++) {
            const int64_t rise = (int64_t)(get_bits(in, s->channel[i].width, 0) << shift);
            store_cell(s, offset, i, &rise);
        }
    }
    return offset;
}

static unsigned get_curve(const sensor_t *s, struct reader *in, unsigned offset, unsigned points,
                          unsigned shift)
{
    for (unsigned knot = 0; knot < points && !in->failed; knot++) {
        /* The first knot is taken as a flat piece of one box. */
        const unsigned length = knot ? 1 + (unsigned)get_at_most(in, 4, MAX_BOXES) : 1;
        for (unsigned i = 0; i < s->channels; i++) {
            const uint64_t whole = knot ? (uint64_t)get_signed(in, 4) << shift : 0;
            for (unsigned step = 1; step <= length; step++) {
                const int64_t rise = divide((int64_t)(whole * step), length);
                store_cell(s, offset + step - 1, i, &rise);
            }
            s->channel[i].running = (int64_t)((uint64_t)s->channel[i].running + whole);
        }
        offset += length;
        in->failed |= offset > MAX_SPAN + MAX_BOXES;
    }
    return offset;
}

APART static void get_boxes(sensor_t *s, struct reader *in, bool is_short)
{
    const bool is_last = get_field(in, 1);
    unsigned offset = (unsigned)get_at_most(in, 0, MAX_SPAN);
    const unsigned points = (unsigned)get_at_most(in, COUNT_ORDER, MAX_BOXES);
    if (points) {
        const bool is_curve = get_field(in, 1);
        const unsigned shift = (unsigned)get_field(in, 3);
        for (unsigned i = 0; i < s->channels; i++) {
            channel_t *channel = &s->channel[i];
            int64_t start = get_signed(in, 4);
            if (is_short) {
                start += shift_left(channel->reference, FINE_BITS) >> (channel->cell_bits + shift);
            }
            channel->running = shift_left(start, shift);
            if (channel->level == HUSHNET_MISSING) {
                channel->level = channel->running;
            }
        }
        offset = is_curve ? get_curve(s, in, offset, points, shift)
                          : get_packed(s, in, offset, points, shift);
    }
    if (is_last) {
        s->batch_length = (uint16_t)offset;
    }
}

/* ---- Uplinks ----------------------------------------------------------------------------------*/

static void put_hello(const sensor_t *s, struct writer *out)
{
    const struct hushnet_config *config = s->config;
    put_field(out, 32, s->token);
    put_field(out, 6, config->any_channels ? 0 : config->channels);
    put_field(out, 12, offered_policies(config));
    put_field(out, 8, config->frame);
    put_field(out, 10, config->boxes);
    put_field(out, 7, config->keep);
    put_number(out, 0, s->attempt);
    put_padding(out);
    for (const char *letter = config->name; letter && *letter; letter++) {
        put_field(out, 8, (uint8_t)*letter);
    }
}

/* Each is written as its distance from the running reference. A report's levels do not move it. */
static void put_values(const sensor_t *s, struct writer *out, const slot_t *values, unsigned order)
{
    for (unsigned i = 0; i < s->channels; i++) {
        const int64_t value = values[i].value;
        if (value == HUSHNET_MISSING) {
            put_number(out, order, CODE_ABSENT);
        } else if (is_far(value)) {
            put_number(out, order, CODE_FAR);
            put_bits(out, 64, (uint64_t)value);
        } else {
            const int64_t ticks = value >> FINE_BITS;
            const int64_t change = ticks - s->channel[i].running;
            if (order == VALUE_ORDER) {
                s->channel[i].running = ticks;
            }
            put_code(out, order, CODE_NEAR + (uint64_t)(change < 0 ? ~(2 * change) : 2 * change));
        }
    }
}

static void put_box(const sensor_t *s, struct writer *out, const slot_t *head, unsigned order)
{
    const slot_t *box = head + 1;
    put_values(s, out, box, order);
    for (unsigned i = 0; has_lines(s) && i < s->channels; i++) {
        put_field(out, 8, (uint8_t)(box[i].value + MAX_SLOPE_CODE));
    }
}

static void put_gaps(const sensor_t *s, struct writer *out, const slot_t *gaps, unsigned count)
{
    unsigned end = 0;
    put_number(out, 0, count);
    for (const slot_t *slot = gaps; slot < gaps + count; slot++) {
        put_number(out, 1, slot->gap.start - end);
        end = slot->gap.end;
        put_number(out, 1, end - slot->gap.start - 1);
        if (slot->gap.lacking == LOST) {
            put_field(out, 2, GAP_LOST);
        } else if (slot->gap.lacking == all_channels(s)) {
            put_field(out, 2, GAP_MISSING);
        } else {
            put_field(out, 2, GAP_PARTIAL);
            put_field(out, s->channels, slot->gap.lacking);
        }
    }
}

static void put_report(const sensor_t *s, struct writer *out, slot_t *head)
{
    const slot_t *gaps = head + 1 + s->box_slots;
    const unsigned usual_cause = has_no_boxes(s) ? FORCED : EVENT;
    const bool is_plain = head->report.cause == usual_cause && !head->report.gaps;
    put_field(out, 1, is_plain);
    put_number(out, COUNT_ORDER, (uint32_t)head->report.count - is_plain);
    if (!is_plain) {
        put_field(out, 3, head->report.cause);
        put_gaps(s, out, gaps, head->report.gaps);
    }
    if (has_values(head)) {
        put_values(s, out, gaps + head->report.gaps, VALUE_ORDER);
    }
    if (has_lines(s) && !is_closing(head)) {
        put_box(s, out, after(s, head), LEVEL_ORDER);
    }
}

/* The step after the last report that is being sent. */
static uint32_t sending_end(const sensor_t *s)
{
    return open_report(s, s->sending)->report.first;
}

static void put_bundle_head(const sensor_t *s, struct writer *out, const slot_t *first)
{
    const bool is_on_time = sending_end(s) + s->age - end_of(first) == s->delay;
    put_number(out, 0, s->sending - 1U);
    put_field(out, 1, is_on_time);
    if (!is_on_time) {
        put_number(out, 2, s->age);
    }
    if (is_unacknowledged(s)) {
        const bool is_boxed = first->report.first >= s->boxed_from;
        put_field(out, 1, is_boxed);
        if (is_boxed && !has_no_boxes(s)) {
            put_box(s, out, first, VALUE_ORDER);
        }
    }
}

static void put_reports(const sensor_t *s, struct writer *out, bool is_short)
{
    slot_t *head = open_report(s, 0);
    for (unsigned i = 0; i < s->channels; i++) {
        s->channel[i].running = is_short ? s->channel[i].reference : 0;
    }
    if (!is_short) {
        put_number(out, STEP_ORDER, head->report.first);
    }
    if (bundles(s)) {
        put_bundle_head(s, out, head);
    }
    for (unsigned i = 0; i < s->sending; i++, head = after(s, head)) {
        put_report(s, out, head);
    }
}

/* Write the uplink that starts with `first_byte`. Returns whether it fits a frame. */
static bool put_uplink(const sensor_t *s, struct writer *out, unsigned first_byte)
{
    rewind_writer(out);
    put_field(out, 8, first_byte);
    if (first_byte == HELLO) {
        put_hello(s, out);
    } else if (first_byte == MORE) {
        put_field(out, 8, s->lacking_part);
    } else if (HUSHNET_WITH_BOXES && first_byte == ASK) {
        put_number(out, STEP_ORDER, s->draft->report.first);
        put_number(out, 0, s->awaited);
    } else {
        put_reports(s, out, first_byte / NUMBERS == SHORT_REPORT / NUMBERS);
    }
    put_padding(out);
    return out->bits / 8 <= s->config->frame;
}

/* The short number for a new message, unless a copy of its last use may still be under way. */
static unsigned take_number(sensor_t *s, uint32_t now)
{
    const unsigned number = s->next_number;
    const unsigned place = number % (NUMBERS / 2);
    if (s->numbering == UNUSED) { /* the numbers of an earlier start may be under way too */
        s->numbering = HELD;
        s->numbers_held_at = now;
    }
    const bool must_wait = s->numbering == HELD || place == NUMBERS / 2 - 1;
    if (must_wait && now - s->numbers_held_at < 2 * s->lifetime_ms) {
        return NO_NUMBER;
    }
    if (place == 1) { /* this half's first report has been answered, so the other half is idle */
        s->numbers_held_at = now;
    }
    s->numbering = RUNNING;
    s->next_number = (uint8_t)((number + 1) % NUMBERS);
    return number;
}

/* Put the shortest form that is safe in the outbox, and remember what the observer will. */
static void number_reports(sensor_t *s, struct writer *out, uint32_t now)
{
    const uint32_t end = sending_end(s);
    if (is_unacknowledged(s) || s->state == HUSHNET_CLOSING || end < s->furthest) {
        return;
    }
    const bool is_new = end > s->furthest;
    unsigned number = is_new ? take_number(s, now) : s->number;
    const bool is_short = is_new && number != NO_NUMBER && s->number != NO_NUMBER &&
                          put_uplink(s, out, SHORT_REPORT + number);
    if (!is_short) {
        put_uplink(s, out, REPORT);
    }
    for (unsigned i = 0; i < s->channels; i++) {
        channel_t *channel = &s->channel[i];
        if (!is_new && channel->reference != channel->running) {
            number = NO_NUMBER; /* the two tries would leave the observer with other references */
        }
        channel->reference = channel->running;
    }
    s->furthest = end;
    s->number = (uint8_t)number;
    if (number != NO_NUMBER) {
        s->outbox = (uint8_t)(is_short ? NOTHING : NUMBERED_REPORT + number);
    }
}

/* Write the next part of an uplink that is longer than a frame. Returns the part's size. */
static size_t put_part(sensor_t *s, struct writer *out)
{
    uint8_t *frame = out->bytes;
    out->bytes += PART_HEAD;
    out->room -= PART_HEAD;
    out->skip = s->part * out->room;
    put_uplink(s, out, s->outbox);
    size_t size = (size_t)(out->bits / 8) - out->skip;
    frame[0] = UP_PART;
    frame[1] = s->part++;
    frame[2] = (uint8_t)(out->crc >> 8);
    frame[3] = (uint8_t)out->crc;
    if (size <= out->room) {
        frame[0] = LAST_UP_PART;
        s->outbox = NOTHING;
    } else {
        size = out->room;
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

static void send(sensor_t *s, unsigned first_byte)
{
    s->outbox = (uint8_t)first_byte;
    s->part = 0;
    s->attention = LISTENING;
    s->has_deadline = false;
}

static void wake_at(sensor_t *s, uint32_t time)
{
    s->deadline = time;
    s->has_deadline = true;
}

static bool is_free_to_judge(const sensor_t *s)
{
    return s->state == HUSHNET_JUDGING || s->state == HUSHNET_FETCHING;
}

static bool awaits_answer(const sensor_t *s)
{
    return !(is_unacknowledged(s) && s->state == HUSHNET_REPORTING);
}

/* Let the oldest open report share its message with as many more as may. */
static void fill_message(sensor_t *s, struct writer *out)
{
    const uint32_t first = open_report(s, 0)->report.first;
    for (s->sending = bundles(s) ? s->open : 1; bundles(s); s->sending--) {
        const slot_t *last = open_report(s, s->sending - 1U);
        s->age = s->next_step - end_of(last);
        if (s->sending == 1 || (s->sending <= MAX_BUNDLE && !is_closing(last) &&
                                end_of(last) - first <= MAX_SPAN && put_uplink(s, out, REPORT))) {
            break;
        }
    }
}

/* Send the open reports, unless more may join them and they can wait. */
static void offer_reports(sensor_t *s, struct writer *out, bool can_wait)
{
    const bool closes = is_closing(open_report(s, 0));
    fill_message(s, out);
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

static void acknowledge(sensor_t *s, uint32_t now)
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
    wake_at(s, now + s->timeout_ms);
}

/* Begin a draft at `head`, and with it a batch of boxes. */
APART static void begin_draft(sensor_t *s, slot_t *head, uint32_t first)
{
    s->draft = head;
    head->value = 0;
    head->report.first = first;
    for (unsigned i = 0; i < s->channels; i++) {
        const uint8_t slope_code = has_lines(s) ? (uint8_t)start_line(s, i) : 0;
        if (s->box_slots) {
            head[1 + i].value = s->channel[i].level | slope_code;
        }
        if (gets_boxes(s)) {
            s->channel[i].level = HUSHNET_MISSING;
        }
    }
    if (gets_boxes(s)) {
        forget_boxes(s);
    }
}

static void finish_draft(sensor_t *s, unsigned cause)
{
    s->draft->report.cause = (uint8_t)cause;
    s->open++;
    s->backlog_changed = true;
    begin_draft(s, after(s, s->draft), end_of(s->draft));
}

/* Count one more step in the draft. The lines move on with it. */
static void count_step(sensor_t *s)
{
    s->draft->report.count++;
    for (unsigned i = 0; has_lines(s) && i < s->channels; i++) {
        extend(s, &s->channel[i].level, &s->channel[i].slope);
    }
}

/* The centre of the draft's next box. */
static int64_t next_centre(const sensor_t *s, unsigned index)
{
    const channel_t *channel = &s->channel[index];
    if (gets_boxes(s)) {
        return stored_centre(s, s->draft->report.count, index);
    }
    int64_t level = channel->level;
    int64_t slope = channel->slope;
    if (has_lines(s)) {
        extend(s, &level, &slope);
        return rounded(level, channel->cell_bits);
    }
    return level;
}

/* Whether the sample lies in the draft's next box, in every channel that it has. */
static bool is_inside(const sensor_t *s, const slot_t *sample)
{
    for (unsigned i = 0; i < s->channels; i++) {
        const channel_t *channel = &s->channel[i];
        const int64_t centre = next_centre(s, i);
        if (sample[i].value != HUSHNET_MISSING &&
            magnitude(distance(channel, &sample[i].value, &centre)) > channel->delta) {
            return false;
        }
    }
    return true;
}

/* Put the sample in the draft as it will be sent. Send-on-delta centres its boxes on that. */
static void add_values(sensor_t *s, const slot_t *sample)
{
    slot_t *values = after(s, s->draft);
    for (unsigned i = 0; i < s->channels; i++) {
        values[i].value = rounded(sample[i].value, FINE_BITS);
        if (values[i].value != HUSHNET_MISSING || s->boxed_from == NEVER) {
            s->channel[i].level = values[i].value;
        }
    }
    if (s->boxed_from == NEVER) {
        s->boxed_from = end_of(s->draft);
    }
}

enum verdict { SILENT = DRAFT, OUTSIDE = EVENT, NO_BOX = FORCED, SKIPPED, BOX_TO_COME };

static enum verdict verdict_on(const sensor_t *s, const slot_t *sample)
{
    const unsigned offset = s->draft->report.count;
    if (s->boxed_from == NEVER || s->policy == HUSHNET_ALWAYS) {
        return NO_BOX;
    }
    if (s->policy == HUSHNET_PERIODIC) {
        return offset + 1 < s->max_silence ? SKIPPED : NO_BOX;
    }
    if (gets_boxes(s) && !holds_box(s, offset)) {
        return offset < s->batch_length ? BOX_TO_COME : NO_BOX;
    }
    return is_inside(s, sample) ? SILENT : OUTSIDE;
}

/* Judge the oldest waiting sample. False if its box has yet to come. */
APART static bool judge_sample(sensor_t *s)
{
    const slot_t *sample = waiting_sample(s, 0);
    uint32_t lacking = 0;
    for (unsigned i = 0; i < s->channels; i++) {
        lacking |= (uint32_t)(sample[i].value == HUSHNET_MISSING) << i;
    }
    const enum verdict verdict = lacking == all_channels(s) ? SILENT : verdict_on(s, sample);
    if (verdict == BOX_TO_COME) {
        return false;
    }
    drop_oldest_sample(s);
    for (unsigned i = 0; has_lines(s) && i < s->channels; i++) {
        track(s, i, &sample[i].value);
    }
    if (verdict == SILENT && lacking) {
        add_to_gap(s, lacking);
    }
    count_step(s);
    if (verdict == OUTSIDE || verdict == NO_BOX) {
        add_values(s, sample);
        finish_draft(s, verdict);
    }
    return true;
}

/* Whether the draft's next step has no sample: it overflowed the buffer, or preceded the start. */
static bool is_next_step_lost(const sensor_t *s)
{
    return end_of(s->draft) != s->next_step - s->waiting;
}

/* Take the draft one step on, or past one run of lost steps. False if there is nothing to do. */
static bool judge(sensor_t *s, bool has_room)
{
    const slot_t *draft = s->draft;
    if (draft->report.count == s->max_silence || draft->report.gaps == MAX_GAPS || !has_room) {
        finish_draft(s, HEARTBEAT);
    } else if (is_next_step_lost(s)) {
        while (is_next_step_lost(s) && draft->report.count < s->max_silence) {
            add_to_gap(s, LOST);
            count_step(s);
        }
        forget_trackers(s);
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
static void fetch_or_rest(sensor_t *s, uint32_t now)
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
        wake_at(s, now + s->timeout_ms);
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
static void advance(sensor_t *s, struct writer *out, uint32_t now)
{
    while (is_free_to_judge(s)) {
        const bool has_room = make_room(s);
        if (s->open && (s->backlog_changed || !has_room)) {
            s->backlog_changed = false;
            offer_reports(s, out, has_room);
        } else if (judge(s, has_room)) {
            continue;
        } else if (bundles(s) && s->open && s->next_step - end_of(open_report(s, 0)) >= s->delay) {
            offer_reports(s, out, false);
        } else {
            fetch_or_rest(s, now);
            break;
        }
    }
    s->must_ask = false;
}

/* Sleep for twice as long as the last time, up to a cap. */
static void back_off(sensor_t *s, uint32_t now)
{
    const uint32_t cap = 4 * (2 * s->sample_ms > s->timeout_ms ? 2 * s->sample_ms : s->timeout_ms);
    const uint32_t doubled = s->back_off_ms ? 2 * s->back_off_ms : s->timeout_ms;
    s->back_off_ms = doubled < cap ? doubled : cap;
    /* From half of it to all, so that sensors that failed together do not retry together. */
    const unsigned share = 512 + (unsigned)((s->token + now) * UINT32_C(2654435761) >> 23);
    s->attention = BACKING_OFF;
    wake_at(s, now + (uint32_t)times(s->back_off_ms, share));
}

/* ---- Downlinks --------------------------------------------------------------------------------*/

static int get_exponent(struct reader *in)
{
    const int code = (int)get_at_most(in, 2, 2 * MAX_EXPONENT);
    return code % 2 ? ~(code / 2) : code / 2;
}

static uint64_t get_microseconds(struct reader *in)
{
    uint64_t digits = get_code(in, 4);
    int exponent = get_exponent(in) + 6;
    for (; exponent > 0; exponent--) {
        digits *= 10;
    }
    for (; exponent < 0; exponent++) {
        digits = (uint64_t)divide((int64_t)digits, 10);
    }
    return digits;
}

static void get_tuning(sensor_t *s, struct reader *in)
{
    s->damping = (uint16_t)get_field(in, GAIN_BITS + 1);
    s->level_gain = (uint16_t)get_field(in, GAIN_BITS + 1);
    s->slope_gain = (uint16_t)get_field(in, GAIN_BITS + 1);
    s->window = (uint8_t)get_field(in, GAIN_BITS + 1);
    s->edge = (uint8_t)get_field(in, GAIN_BITS + 1);
    if (s->damping > 1 << GAIN_BITS || !s->edge || s->edge > s->window / 2) {
        in->failed = true;
    }
}

static void get_channel(const sensor_t *s, struct reader *in, channel_t *channel)
{
    channel->tick_digits = get_code(in, 4);
    channel->tick_exponent = (int16_t)get_exponent(in);
    channel->delta = (int64_t)get_code(in, 22);
    channel->period = (int64_t)get_code(in, 0);
    const unsigned delta_bits = bit_length((uint64_t)channel->delta);
    channel->cell_bits = (uint8_t)(delta_bits - 9); /* a delta has 256 to 511 cells */
    if (delta_bits > 41 || (delta_bits <= FINE_BITS && !has_no_boxes(s)) ||
        is_far(channel->period)) {
        in->failed = true;
    }
}

/* Share out the slots that the waiting samples leave. False if too few remain for the reports. */
static bool lay_out_slots(sensor_t *s)
{
    const struct hushnet_config *config = s->config;
    const uint32_t channels = s->channels;
    const uint32_t samples = config->buffer * channels;
    uint32_t table = 0;
    if (gets_boxes(s)) {
        table = (config->boxes * channels + 1) / 2;
    } else if (has_lines(s) && uses_dbp(s)) {
        table = s->window * channels;
    }
    s->box_slots = has_lines(s) || is_unacknowledged(s) ? s->channels : 0;
    if (samples + table + 2 * (1U + s->box_slots) + channels > config->slot_count) {
        return false;
    }
    s->table = config->slots + samples;
    s->backlog = s->table + table;
    return true;
}

/* Read what a first welcome says after `run`. Returns the next state: JOINING if it is malformed. */
static enum hushnet_state get_rules(sensor_t *s, struct reader *in)
{
    const struct hushnet_config *config = s->config;
    s->sample_us = get_microseconds(in);
    s->policy = get_field(in, 5) % 16; /* the bit before it is for simulations */
    if (!in->failed && !(offered_policies(config) >> s->policy & 1)) {
        return HUSHNET_UNSUPPORTED;
    }
    s->max_silence = (uint16_t)get_at_most(in, 8, MAX_SPAN);
    s->keep = (uint8_t)get_field(in, 7);
    const uint32_t timeout_ms = get_at_most(in, 8, MAX_WAIT_MS);
    s->lifetime_ms = get_number(in, 12);
    s->doze_us = get_number(in, 0);
    s->delay = get_number(in, 0);
    s->listen_every = (uint16_t)get_at_most(in, 0, MAX_SPAN);
    if (has_lines(s)) {
        get_tuning(s, in);
    }
    s->channels = (uint8_t)(1 + get_field(in, 5));
    if (!in->failed && s->channels != config->channels &&
        (s->channels > config->channels || !config->any_channels)) {
        return HUSHNET_UNSUPPORTED;
    }
    for (unsigned i = 0; i < s->channels && !in->failed; i++) {
        get_channel(s, in, &s->channel[i]);
    }
    if (!get_end(in) || !s->max_silence || !timeout_ms) {
        return HUSHNET_JOINING;
    }
    if ((s->delay || s->listen_every) && (!HUSHNET_WITH_BUNDLES || gets_boxes(s))) {
        return HUSHNET_UNSUPPORTED;
    }
    const uint64_t sample_ms = (uint64_t)divide((int64_t)s->sample_us, 1000);
    s->sample_ms = sample_ms < MAX_WAIT_MS ? (uint32_t)sample_ms : MAX_WAIT_MS;
    s->timeout_ms = timeout_ms;
    if (is_unacknowledged(s)) {
        s->keep = 0;
    }
    return lay_out_slots(s) ? HUSHNET_JUDGING : HUSHNET_NO_ROOM;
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
    slot_t *head = s->backlog;
    for (; head->report.first < resume && !is_closing(head); head = after(s, head)) {
        s->open--;
        s->kept++;
    }
    return head->report.first == resume || s->draft->report.first == resume;
}

APART static void take_welcome(sensor_t *s, struct reader *in)
{
    const uint32_t attempt = get_number(in, 0);
    const uint32_t resume = get_number(in, 0);
    const uint32_t present = resume + get_number(in, 0);
    const uint32_t run = get_field(in, 32);
    s->number = NO_NUMBER;
    if (in->failed || s->state != HUSHNET_JOINING || attempt != s->attempt) {
        return;
    }
    if (!s->draft) {
        s->run = run;
        s->next_step = s->config->replays ? resume : present;
        s->state = (uint8_t)get_rules(s, in);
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
        forget_trackers(s);
        begin_draft(s, s->backlog, resume);
    }
    s->outbox = NOTHING;
    s->back_off_ms = 0;
    s->backlog_changed = true;
    s->must_ask = true;
}

/* An ack, boxes or a goodbye. Each names the step after the report that it answers. */
static void take_answer(sensor_t *s, struct reader *in, uint32_t now)
{
    const unsigned first_byte = in->bytes[0];
    const bool is_short = first_byte < SHORT_BOXES + NUMBERS;
    const bool has_boxes = first_byte == BOXES || first_byte / NUMBERS == SHORT_BOXES / NUMBERS;
    const uint32_t batch = is_short ? s->furthest : get_number(in, STEP_ORDER);
    if (!s->draft || (is_short && first_byte % NUMBERS != s->number) ||
        (has_boxes ? in->failed : !get_end(in))) {
        return;
    }
    const bool is_for_draft = batch == s->draft->report.first;
    if (first_byte == GOODBYE) {
        if (is_for_draft && is_closing(open_report(s, 0))) {
            s->state = HUSHNET_DONE;
        }
        return;
    }
    if (s->state == HUSHNET_JOINING) {
        return;
    }
    if (is_for_draft && has_boxes && gets_boxes(s)) {
        get_boxes(s, in, is_short);
        if (!get_end(in)) { /* what it wrote is in doubt, so the batch will be asked for again */
            forget_boxes(s);
            return;
        }
    }
    if (is_for_draft && s->state == HUSHNET_FETCHING && s->attention == LISTENING) {
        s->back_off_ms = 0;
        wake_at(s, now + s->timeout_ms);
    }
    if (s->state == HUSHNET_REPORTING && batch == sending_end(s)) {
        acknowledge(s, now);
    }
}

/* Add a part to the inbox, and ask for the next. True if `in` then reads the whole message. */
APART static bool take_part(sensor_t *s, struct reader *in)
{
    const struct hushnet_config *config = s->config;
    const bool is_last = in->bytes[0] == LAST_DOWN_PART;
    const unsigned index = (unsigned)get_field(in, 8);
    const uint16_t crc = (uint16_t)get_field(in, 16);
    const bool is_known = s->has_inbox && crc == s->inbox_crc;
    if (in->size <= PART_HEAD || (index && !(is_known && index == s->lacking_part))) {
        return false;
    }
    if (!is_known) {
        s->has_inbox = true;
        s->inbox_crc = crc;
        s->lacking_part = 0;
    }
    if (index == s->lacking_part) {
        const size_t start = (size_t)index * (config->frame - (size_t)PART_HEAD);
        const size_t size = start + in->size - PART_HEAD;
        if (size > config->inbox_size) {
            s->state = HUSHNET_NO_ROOM;
            return false;
        }
        memmove(config->inbox + start, in->bytes + PART_HEAD, in->size - PART_HEAD);
        s->lacking_part++;
        if (is_last) {
            struct writer whole = {NULL, 0, 0, 0, 0xffff};
            for (size_t i = 0; i < size; i++) {
                put_field(&whole, 8, config->inbox[i]);
            }
            s->lacking_part = 0;
            if (whole.crc == crc) {
                s->has_inbox = false;
                in->bytes = config->inbox;
                in->size = size;
                in->bits = 8;
                return true;
            }
        }
    }
    if (s->attention == LISTENING && awaits_answer(s)) {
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
    s->number = NO_NUMBER;
    s->sample_ms = 1000;
    s->timeout_ms = config->hello_timeout_ms ? config->hello_timeout_ms : 1000;
    send(s, HELLO);
    if (!config->channels || config->channels > MAX_CHANNELS || config->frame < MIN_FRAME ||
        config->keep > MAX_KEEP || config->boxes > MAX_BOXES || !config->buffer ||
        s->timeout_ms > MAX_WAIT_MS || !config->channel || !config->slots) {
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
    if (s->next_step >= MAX_NUMBER) {
        s->state = HUSHNET_OUT_OF_STEPS;
        return;
    }
    if (s->waiting == s->config->buffer) {
        drop_oldest_sample(s);
    }
    memmove(waiting_sample(s, s->waiting++), values, s->channels * sizeof *values);
    s->next_step++;
}

void hushnet_receive(struct hushnet *s, uint32_t now, const uint8_t *frame, size_t size)
{
    struct reader in = {frame, size, 8, false};
    if (!size || size > s->config->frame || has_stopped(s)) {
        return;
    }
    if ((frame[0] == DOWN_PART || frame[0] == LAST_DOWN_PART) && !take_part(s, &in)) {
        return;
    }
    const unsigned first_byte = in.bytes[0];
    if (first_byte < SHORT_BOXES + NUMBERS || first_byte == ACK || first_byte == BOXES ||
        first_byte == GOODBYE) {
        take_answer(s, &in, now);
    } else if (first_byte == WELCOME) {
        take_welcome(s, &in);
    } else if (first_byte == REJOIN && in.size == 1 && s->state != HUSHNET_JOINING) {
        s->state = HUSHNET_JOINING;
        s->attempt++;
        s->back_off_ms = 0;
        send(s, HELLO);
    } else if (first_byte == REFUSAL && in.size > 1) {
        s->state = HUSHNET_REFUSED;
    } else if ((first_byte > WELCOME && first_byte < ACK) || first_byte / 16 == VERSION_1 / 16) {
        s->state = HUSHNET_OTHER_VERSION;
    }
}

void hushnet_expire(struct hushnet *s, uint32_t now)
{
    if (hushnet_sleep_ms(s, now)) {
        return;
    }
    if (!awaits_answer(s)) { /* if it listened, that was in case the observer wanted a hello */
        acknowledge(s, now);
    } else if (s->attention == LISTENING) {
        back_off(s, now);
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
    struct writer out = {frame, s->config->frame, 0, 0, 0};
    advance(s, &out, now);
    if (s->outbox == NOTHING || has_stopped(s)) {
        return 0;
    }
    if (s->outbox == REPORT && !s->part) {
        number_reports(s, &out, now); /* a short report is then written already */
    }
    if (s->outbox != NOTHING && !put_uplink(s, &out, s->outbox)) {
        return put_part(s, &out);
    }
    s->outbox = NOTHING;
    return (size_t)(out.bits / 8);
}

uint32_t hushnet_transmitted(struct hushnet *s, uint32_t now)
{
    if (!awaits_answer(s) && s->unheard) {
        s->attention = BACKING_OFF;
        wake_at(s, now); /* samples wait for the radio, and may then share the next message */
    } else if (s->attention == LISTENING) {
        wake_at(s, now + s->timeout_ms);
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
    return left > MAX_NUMBER ? 0 : left;
}
