/*
 * hushnet: a sensor that speaks only when a sample leaves its box.
 *
 * This is the sensor's half of the compact wire (docs/compact.md), in C99. It allocates nothing,
 * and has no floating point, I/O, clock or global state. You own its memory, give it samples,
 * frames and the time, and ask it what to send and when to wake:
 *
 *     hushnet_start(&sensor, &config, random_32_bits());
 *     while (sensor.state < HUSHNET_DONE) {
 *         while ((size = hushnet_poll(&sensor, now(), frame)) > 0) {
 *             transmit(frame, size);
 *             hushnet_transmitted(&sensor, now());
 *         }
 *         set_receiver(hushnet_is_listening(&sensor));
 *         sleep for hushnet_sleep_ms(&sensor, now()), or until a frame comes or a sample is due;
 *
 *         if (a frame came)         hushnet_receive(&sensor, now(), frame, size);
 *         else if (a sample is due) hushnet_sample(&sensor, values);
 *         else                      hushnet_expire(&sensor, now());
 *     }
 *
 * The first sample is due once hushnet_has_joined(), and then one every `sensor.sample_us`.
 *
 * `now` is in milliseconds from any origin. It may wrap round, and must go on while you sleep.
 * No function blocks. Calls on one sensor must not overlap, so make none from an interrupt.
 */
#ifndef HUSHNET_H
#define HUSHNET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- What is compiled in ----------------------------------------------------------------------
 *
 * Define a switch as 0 when you compile hushnet.c to leave its code out. No type changes with it.
 * Send-on-delta, periodic sampling and sending every sample are always there. On a Cortex-M0+ it
 * fits 6 KB without BOXES, without TREND and DBP, or without DBP and CHANNELS: see footprint.py.
 */

#ifndef HUSHNET_WITH_BOXES /* boxes and curves from the observer: precompute, periodic-downlink */
#define HUSHNET_WITH_BOXES 1
#endif
#ifndef HUSHNET_WITH_TREND /* trigger.rule = "trend" */
#define HUSHNET_WITH_TREND 1
#endif
#ifndef HUSHNET_WITH_DBP /* trigger.rule = "dbp" */
#define HUSHNET_WITH_DBP 1
#endif
#ifndef HUSHNET_WITH_BUNDLES /* link.max_delay, and link.acknowledge = false */
#define HUSHNET_WITH_BUNDLES 1
#endif
#ifndef HUSHNET_WITH_CHANNELS /* more than one value in a sample */
#define HUSHNET_WITH_CHANNELS 1
#endif

/* ---- Values -----------------------------------------------------------------------------------
 *
 * A value is an int64_t in fine units, of which a tick has 65,536. The tick is the scenario's
 * `trigger.resolution`. Make that your converter's step, and a value is counts * HUSHNET_TICK.
 * Round any other reading that falls between two fine units to the odd one.
 *
 * Values lie within +-HUSHNET_MAX_VALUE. If a reading can be larger, give the 64 bits of its
 * IEEE 754 double instead (down to -1e231). They are sent as they are, and lie in no box.
 */

#define HUSHNET_TICK INT64_C(65536)
#define HUSHNET_MAX_VALUE ((INT64_C(1) << 60) - HUSHNET_TICK)
#define HUSHNET_MISSING INT64_MIN /* the channel has no reading at this step */

/* ---- Memory -----------------------------------------------------------------------------------*/

/* Eight bytes of working memory. The members are private. */
union hushnet_slot {
    int64_t value;
    uint32_t cells[2];
    struct {
        uint32_t first;
        uint16_t count;
        uint8_t cause, gaps;
    } report;
    struct {
        uint16_t start, end;
        uint32_t lacking;
    } gap;
};

struct hushnet_line {
    int64_t level, slope;
};

/* What the sensor knows of one channel. You may read the tick once it has joined. */
struct hushnet_channel {
    int16_t tick_exponent;     /* a tick is tick_digits * 10^tick_exponent of the model's unit */
    uint8_t cell_bits;         /* a cell of the boxes' grid has 2^cell_bits fine units */
    uint8_t width;             /* of a packed box, in the message that is being read */
    union hushnet_slot *table; /* its boxes, or its window of samples */
    struct hushnet_line line, tracker;
    int64_t value;         /* the one at hand: a sample, a running reference or a cell */
    int64_t reference;     /* what a short message is measured from */
    int64_t delta, period; /* a box's half-width, and an angle's period or 0 */
    uint64_t tick_digits;
};

/*
 * The slots that hold `buffer` waiting samples, `boxes` boxes and `reports` reports, under any
 * policy. `reports` is `keep`, plus as many as should share a message under link.max_delay. Add:
 *
 * - one slot for each run of missing or lost samples that those reports may have between them;
 * - under "dbp", trigger.window slots for each channel.
 *
 * A sensor that runs short forgets its oldest acknowledged reports, and then sends early. If the
 * observer restarts and needs a forgotten report, its steps count as lost, never as silence.
 */
#define HUSHNET_SLOTS(channels, buffer, boxes, reports)                                            \
    (((buffer) - 1) * (channels) + ((reports) + 2) * (1 + (channels)) +                            \
     ((boxes) > 2 * ((reports) + 2) ? ((boxes) + 1) / 2 : (reports) + 2) * (channels))

/* The bytes of any welcome for so many channels, which is the longest downlink that needs parts. */
#define HUSHNET_INBOX(channels) (96 + 40 * (channels))

/* Where the boxes come from. The observer's scenario chooses. */
enum hushnet_policy {
    HUSHNET_ALWAYS = 0,
    HUSHNET_SEND_ON_DELTA = 1,
    HUSHNET_PRECOMPUTE = 2,
    HUSHNET_PERIODIC_DOWNLINK = 3,
    HUSHNET_PERIODIC = 5,
    HUSHNET_TREND = 6,
    HUSHNET_DBP = 7
};

/* It and its buffers must last as long as the sensor. It can be const, and stay in flash. */
struct hushnet_config {
    uint8_t channels; /* values in a sample: 1 to 32 */
    uint8_t frame;    /* the most bytes in a frame, each way: 8 to 255 */
    uint8_t keep;     /* acknowledged reports to keep for an observer that restarts: up to 127 */
    uint8_t policies; /* the sum of 1 << policy over those to offer, or 0 for all compiled in */
    bool any_channels; /* take the observer's number of channels, up to `channels` */
    bool replays;      /* the samples are stored, so go on at the first that the observer lacks */
    uint16_t boxes;    /* the most in a batch: up to 1,023 */
    uint16_t buffer;   /* samples that can wait for an answer, at least 1. More are lost */
    uint16_t hello_timeout_ms; /* how long to listen for a welcome. 0 stands for 1,000 */

    /* Letters, digits, '.', '_' and '-'. NULL behind a bridge, which names the device itself. */
    const char *name;

    struct hushnet_channel *channel; /* `channels` of them */
    union hushnet_slot *slots;
    size_t slot_count;

    /* Where a downlink that is longer than `frame` is put together. A welcome usually has about
     * 20 bytes and 10 for each channel. If your frame holds it, the size may be 0. */
    uint8_t *inbox;
    size_t inbox_size;
};

/* ---- The sensor -------------------------------------------------------------------------------*/

enum hushnet_state {
    HUSHNET_JOINING,   /* its hello awaits a welcome */
    HUSHNET_JUDGING,   /* it awaits nothing, and compares samples with their boxes */
    HUSHNET_FETCHING,  /* it awaits boxes */
    HUSHNET_REPORTING, /* a report awaits its acknowledgement */
    HUSHNET_CLOSING,   /* the last report awaits a goodbye */

    /* From here on it has stopped, and only hushnet_start() has any effect. */
    HUSHNET_DONE,          /* the observer has stored the last step */
    HUSHNET_REFUSED,       /* the frame just received has a reason in byte 1, and then a text */
    HUSHNET_OTHER_VERSION, /* the observer does not speak version 2 of the wire */
    HUSHNET_OTHER_RUN,     /* the observer came back with other settings: start again */
    HUSHNET_NAME_TAKEN,    /* another sensor has gone on under this name */
    HUSHNET_UNSUPPORTED,   /* the scenario needs HUSHNET_WITH_BUNDLES */
    HUSHNET_NO_ROOM,       /* the slots, the inbox or the frame are too small for the scenario */
    HUSHNET_OUT_OF_STEPS,  /* the run has had 2.1 billion steps */
    HUSHNET_BAD_CONFIG     /* a field of the config is out of range */
};

/*
 * You may read the fields that are marked public, and must write none. Small fields come first,
 * where a Cortex-M0 reaches them with one instruction.
 */
struct hushnet {
    uint8_t state;    /* public: an enum hushnet_state */
    uint8_t policy;   /* public, once joined: an enum hushnet_policy */
    uint8_t channels; /* public, once joined: the values in a sample */

    uint8_t attention;           /* whether the receiver rests, listens or backs off */
    uint8_t closing;             /* an enum hushnet_closing, once it was told to close */
    uint8_t usual_cause;         /* that of a plain report */
    uint8_t keep, window, edge;  /* from the welcome */
    uint8_t box_slots;           /* in each report */
    uint8_t kept, open, sending; /* reports: answered, unanswered, and in the open message */
    uint8_t outbox, part;        /* the first byte of the uplink that is due, and its next part */
    uint8_t number, next_number; /* short numbers: the furthest message's, and the next to take */
    uint8_t lacking_part;        /* of the downlink in the inbox */
    bool gets_boxes, bundles;    /* what the welcome amounts to */
    bool numbers_held;           /* none is free until two lifetimes after `numbers_held_at` */
    bool has_deadline;
    bool backlog_changed; /* so the next poll sees whether the open reports must go */
    bool must_ask;        /* so the next poll asks for any boxes that it awaits */
    bool is_malformed;    /* said of the message that is being read */

    uint16_t max_silence, damping, level_gain, slope_gain, listen_every; /* from the welcome */
    uint16_t unheard;               /* bundles since it last listened */
    uint16_t waiting;               /* samples in the buffer */
    uint16_t batch_length;          /* in boxes, once the batch's last has come */
    uint16_t asked, awaited;        /* boxes: the last that it hurried, and the first it needs */
    uint16_t inbox_crc, inbox_size; /* of the parts so far */

    /* The message at hand, and the time, during one call. */
    uint16_t size, skip, crc;
    union {
        const uint8_t *in;
        uint8_t *out;
    } bytes;
    uint32_t position, now;

    const struct hushnet_config *config;
    struct hushnet_channel *channel, *channels_end;
    union hushnet_slot *backlog; /* the oldest report */
    union hushnet_slot *draft;   /* the report in the making. NULL until it has joined */
    uint32_t next_step;          /* public, once joined: the step of the next sample */
    uint32_t boxed_from;         /* the step after the first value that was sent */
    uint32_t furthest;           /* the end of the message that reaches furthest */
    uint32_t deadline, timeout_ms;
    uint32_t back_off_ms; /* the latest in full, or 0 if the open question has not timed out */
    uint32_t age;         /* of the bundle that is being sent, at its first try */
    uint32_t delay, attempt, numbers_held_at, lifetime_ms, doze_us, token, run;
    uint64_t sample_us; /* public, once joined: the time between samples */
};

/*
 * Start, or start again with nothing remembered. `token` must be drawn at random each time: it is
 * how the observer tells a restart from a late copy. A bad config leaves HUSHNET_BAD_CONFIG.
 */
void hushnet_start(struct hushnet *sensor, const struct hushnet_config *config, uint32_t token);

/*
 * Whether a welcome has come since the start, with the ticks, `sample_us` and `next_step`. Go on
 * sampling from then on, even while the sensor has to join again.
 */
bool hushnet_has_joined(const struct hushnet *sensor);

/*
 * Take the sample of `next_step`: a value for each channel. Call it at every step, with
 * HUSHNET_MISSING where there is no reading. Before it has joined or once closed, it takes none.
 */
void hushnet_sample(struct hushnet *sensor, const int64_t *values);

/* Take a frame from the observer. Late copies and malformed frames do no harm. */
void hushnet_receive(struct hushnet *sensor, uint32_t now, const uint8_t *frame, size_t size);

/* Give up listening, or try again, if the time for that has come. An early call does nothing. */
void hushnet_expire(struct hushnet *sensor, uint32_t now);

/*
 * Have the observer confirm every step so far; the state then becomes HUSHNET_DONE. After
 * HUSHNET_PAUSE, a sensor of the same name may take up the run.
 */
enum hushnet_closing { HUSHNET_END = 4, HUSHNET_PAUSE = 5 };
void hushnet_close(struct hushnet *sensor, enum hushnet_closing how);

/*
 * Do the work that the calls above have left, and write the next frame to send into `frame`, which
 * has room for config->frame bytes. Returns its size. After each of those calls, poll until you
 * get 0: only then are the two questions below answered rightly.
 */
size_t hushnet_poll(struct hushnet *sensor, uint32_t now, uint8_t *frame);

/*
 * Say that a frame's last byte has left, which starts the time-out. Call it even if the radio
 * failed. Returns the microseconds before which no answer begins, or 0: the receiver may doze for
 * that long, less its wake-up time and both clocks' drift.
 */
uint32_t hushnet_transmitted(struct hushnet *sensor, uint32_t now);

/* Whether the receiver must be on. */
bool hushnet_is_listening(const struct hushnet *sensor);

/* The time until hushnet_expire() is due, or HUSHNET_FOREVER. Samples are yours to time. */
#define HUSHNET_FOREVER UINT32_MAX
uint32_t hushnet_sleep_ms(const struct hushnet *sensor, uint32_t now);

#ifdef __cplusplus
}
#endif

#endif
