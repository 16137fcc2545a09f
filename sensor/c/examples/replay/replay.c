#include "replay.h"

#include <stdio.h>

#include "board.h"

enum { LOOK_AGAIN_MS = 5, LONGEST_NAP_MS = 100, GRACE_MS = 2000, LONGEST_GRACE_MS = 30000 };

struct run {
    struct hushnet sensor;
    struct samples *samples;
    enum reading reading; /* the latest */
    bool is_sampling, is_pausing;
    uint32_t now, paused_at;
    int64_t sample_in_us; /* negative if the next sample is overdue */
    size_t size;
    uint8_t frame[UINT8_MAX];
};

static void read_clock(struct run *run)
{
    const uint32_t now = board_now_ms();
    run->sample_in_us -= 1000 * (int64_t)(now - run->now);
    run->now = now;
}

static void pause_run(struct run *run)
{
    run->is_sampling = false;
    run->is_pausing = true;
    run->paused_at = run->now;
    hushnet_close(&run->sensor, HUSHNET_PAUSE);
}

static void begin_sampling(struct run *run)
{
    run->is_sampling = true;
    run->sample_in_us = 0;
    if (!samples_skip(run->samples, &run->sensor)) {
        run->reading = UNREADABLE;
        pause_run(run);
    }
}

static void take_sample(struct run *run)
{
    int64_t values[32];
    run->reading = samples_read(run->samples, &run->sensor, values);
    if (run->reading == READ) {
        hushnet_sample(&run->sensor, values);
        run->sample_in_us += (int64_t)run->sensor.sample_us;
    } else if (run->reading == ENDED) {
        run->is_sampling = false;
        hushnet_close(&run->sensor, HUSHNET_END);
    } else if (run->reading == UNREADABLE) {
        pause_run(run);
    }
}

static uint32_t time_to_wait(const struct run *run)
{
    int64_t wait_ms = LONGEST_NAP_MS;
    if (run->is_sampling && run->sample_in_us < 1000 * wait_ms) {
        wait_ms = run->sample_in_us > 0 ? (run->sample_in_us + 999) / 1000 : 0;
    }
    if (run->reading == NOT_READY) {
        wait_ms = LOOK_AGAIN_MS;
    }
    const uint32_t sleep_ms = hushnet_sleep_ms(&run->sensor, run->now);
    return sleep_ms < wait_ms ? sleep_ms : (uint32_t)wait_ms;
}

/* A slow link's answer is awaited, but a stopping sensor does not sit out a back-off. */
static bool is_out_of_grace(const struct run *run)
{
    const bool backs_off =
        !hushnet_is_listening(&run->sensor) && hushnet_sleep_ms(&run->sensor, run->now);
    const uint32_t grace_ms = backs_off ? GRACE_MS : LONGEST_GRACE_MS;
    return run->is_pausing && run->now - run->paused_at > grace_ms;
}

/* Send what is due, then wait for the next thing to happen and pass it on. False to give up. */
static bool step(struct run *run)
{
    struct hushnet *sensor = &run->sensor;
    while ((run->size = hushnet_poll(sensor, run->now, run->frame)) > 0) {
        board_send(run->frame, run->size);
        read_clock(run);
        hushnet_transmitted(sensor, run->now);
    }
    if (is_out_of_grace(run)) {
        return false;
    }
    run->size = board_receive(run->frame, time_to_wait(run));
    read_clock(run);
    if (run->size) {
        const bool had_joined = hushnet_has_joined(sensor);
        hushnet_receive(sensor, run->now, run->frame, run->size);
        if (!had_joined && hushnet_has_joined(sensor) && !run->is_pausing) {
            begin_sampling(run);
        }
    } else if (!run->is_pausing && board_is_stopping()) {
        pause_run(run);
    } else if (!hushnet_sleep_ms(sensor, run->now)) {
        hushnet_expire(sensor, run->now);
    } else if (run->is_sampling && run->sample_in_us <= 0) {
        take_sample(run);
    }
    return true;
}

static const char *problem_of(enum hushnet_state state)
{
    switch (state) {
    case HUSHNET_REFUSED:
        return "the observer refused this sensor: ";
    case HUSHNET_OTHER_VERSION:
        return "the observer does not speak version 2 of the wire; upgrade one end";
    case HUSHNET_OTHER_RUN:
        return "the observer came back with other settings; restart this sensor";
    case HUSHNET_NAME_TAKEN:
        return "another sensor has gone on under this name; choose another name";
    case HUSHNET_UNSUPPORTED:
        return "the scenario has a delay or no acknowledgements; build with HUSHNET_WITH_BUNDLES";
    case HUSHNET_NO_ROOM:
        return "the scenario needs a larger frame, or more memory";
    case HUSHNET_OUT_OF_STEPS:
        return "the run has reached its last step; choose another name for a new one";
    case HUSHNET_BAD_CONFIG:
        return "a setting is out of range";
    default:
        return "stopped before the observer had confirmed the last steps";
    }
}

static void explain_failure(const struct run *run)
{
    fprintf(stderr, "hushnet-c-sensor: %s", problem_of((enum hushnet_state)run->sensor.state));
    for (size_t i = 2; run->sensor.state == HUSHNET_REFUSED && i < run->size; i++) {
        fputc(run->frame[i] < ' ' || run->frame[i] > '~' ? '?' : run->frame[i], stderr);
    }
    fputc('\n', stderr);
}

enum exit_status replay(const struct hushnet_config *config, struct samples *samples)
{
    struct run run = {.samples = samples, .reading = READ, .now = board_now_ms()};
    hushnet_start(&run.sensor, config, board_random());
    while (run.sensor.state < HUSHNET_DONE && step(&run)) {
        if (run.sensor.state == HUSHNET_OTHER_RUN && run.is_sampling) {
            fputs("hushnet-c-sensor: the observer's settings have changed, so a new run begins "
                  "with the next sample\n",
                  stderr);
            run.is_sampling = false;
            hushnet_start(&run.sensor, config, board_random());
        }
    }
    if (run.reading == UNREADABLE) {
        return BAD_INPUT;
    }
    if (run.sensor.state != HUSHNET_DONE) {
        explain_failure(&run);
        return SENSOR_FAILED;
    }
    return CONFIRMED;
}
