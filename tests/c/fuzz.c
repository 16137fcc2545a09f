/*
 * A libFuzzer target for the C sensor's decoder. The input picks the sensor's limits and then its
 * calls, so frames arrive in every state. Memory is tight, and allocated at its exact size.
 *
 * Bytes rarely make a welcome by chance, so start from the corpus that corpus.py writes.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "hushnet.h"
#include "hushnet_serial.h"

enum call { RECEIVE, SAMPLE, EXPIRE, WAIT, CLOSE, UNPOLLED_RECEIVE, CALLS };

static const uint8_t *input;
static size_t input_left;
static unsigned long inputs, frames_in[HUSHNET_DONE];

static uint8_t next_byte(void)
{
    return input_left ? (input_left--, *input++) : 0;
}

static void insist(bool condition)
{
    if (!condition) {
        abort();
    }
}

static int64_t next_value(void)
{
    const uint8_t scale = next_byte();
    const int64_t size = (int8_t)next_byte();
    if (scale >= 0xf0) {
        return size < 0 ? HUSHNET_MISSING : INT64_C(0x4630000000000000) + size; /* about 1e30 */
    }
    return size * (INT64_C(1) << scale % 53);
}

/* Whatever the bytes, a serial receiver stays in its buffer, and is in step for the next frame. */
static void check_framing(const uint8_t *frame, size_t size)
{
    uint8_t *line = malloc(HUSHNET_SERIAL_SIZE(size));
    uint8_t *buffer = malloc(HUSHNET_SERIAL_SIZE(size));
    struct hushnet_serial_receiver receiver = {buffer, HUSHNET_SERIAL_SIZE(size), 0};
    const size_t length = hushnet_serial_pack(frame, size, line);
    size_t taken = 0;
    for (size_t i = 0; i < size + length; i++) {
        taken = hushnet_serial_take(&receiver, i < size ? frame[i] : line[i - size]);
    }
    insist(taken == size && !memcmp(buffer, frame, size));
    free(line);
    free(buffer);
}

static void receive(struct hushnet *sensor, uint32_t now, bool is_framed)
{
    const size_t size = next_byte();
    uint8_t *frame = malloc(size);
    for (size_t i = 0; i < size; i++) {
        frame[i] = next_byte();
    }
    frames_in[sensor->state]++;
    hushnet_receive(sensor, now, frame, size);
    if (is_framed) {
        check_framing(frame, size);
    }
    free(frame);
}

/* A caller that is told of neither a frame nor a time would wait for ever. */
static void poll(struct hushnet *sensor, uint32_t now, unsigned most_frames)
{
    uint8_t *frame = malloc(sensor->config->frame);
    size_t size = 1;
    for (unsigned i = 0; i < most_frames && (size = hushnet_poll(sensor, now, frame)) > 0; i++) {
        insist(size <= sensor->config->frame && i <= UINT8_MAX);
        hushnet_transmitted(sensor, now);
    }
    const bool awaits = sensor->state != HUSHNET_JUDGING && sensor->state < HUSHNET_DONE;
    insist(size || awaits == (hushnet_sleep_ms(sensor, now) != HUSHNET_FOREVER));
    free(frame);
}

static void play(const struct hushnet_config *config)
{
    struct hushnet sensor;
    uint32_t now = UINT32_MAX - 20000;
    hushnet_start(&sensor, config, 0xdeadbeef);
    poll(&sensor, now, 300);
    while (input_left && sensor.state < HUSHNET_DONE) {
        const enum call call = (enum call)(next_byte() % CALLS);
        int64_t values[4];
        if (call == RECEIVE || call == UNPOLLED_RECEIVE) {
            receive(&sensor, now, call == UNPOLLED_RECEIVE);
        } else if (call == SAMPLE) {
            for (unsigned i = 0; i < config->channels; i++) {
                values[i] = next_value();
            }
            hushnet_sample(&sensor, values);
        } else if (call == CLOSE) {
            hushnet_close(&sensor, now % 2 ? HUSHNET_END : HUSHNET_PAUSE);
        } else {
            now += call == WAIT ? 251U * next_byte() : hushnet_sleep_ms(&sensor, now);
            hushnet_expire(&sensor, now);
        }
        /* A careless caller leaves a message half sent. That must not corrupt memory either. */
        poll(&sensor, now, call == UNPOLLED_RECEIVE ? 1 : 300);
    }
}

static void tell_reach(void)
{
    fprintf(stderr,
            "%lu inputs; frames while joining %lu, judging %lu, fetching %lu, reporting %lu, "
            "closing %lu\n",
            inputs, frames_in[0], frames_in[1], frames_in[2], frames_in[3], frames_in[4]);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct hushnet_config config = {.any_channels = true};
    if (!inputs++) {
        atexit(tell_reach);
    }
    input = data;
    input_left = size;
    config.channels = (uint8_t)(1 + next_byte() % 4);
    config.frame = (uint8_t)(8 + next_byte() % 248);
    config.keep = next_byte() % 128;
    config.boxes = next_byte();
    config.buffer = (uint16_t)(1 + next_byte() % 8);
    config.replays = next_byte() % 2;
    config.slot_count = next_byte();
    config.inbox_size = next_byte();
    config.channel = malloc(config.channels * sizeof *config.channel);
    config.slots = malloc(config.slot_count * sizeof *config.slots);
    config.inbox = config.inbox_size ? malloc(config.inbox_size) : NULL;
    play(&config);
    free(config.channel);
    free(config.slots);
    free(config.inbox);
    return 0;
}
