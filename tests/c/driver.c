/*
 * Makes the calls that a script on standard input names, one a line, and prints what the sensor
 * then does. Every buffer is allocated at its exact size, so that a sanitizer sees any overrun.
 *
 *   start TOKEN CHANNELS ANY FRAME KEEP POLICIES BOXES BUFFER REPLAYS TIMEOUT SLOTS INBOX [NAME]
 *   sample VALUE...     receive NOW HEX     expire NOW     close HOW
 *   act NOW SENT_AT     prints: STATE LISTENING SLEEP_MS DOZE_US NEXT_STEP FRAME...
 */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "hushnet.h"

static struct hushnet sensor;
static struct hushnet_config config;

static const char *word(void)
{
    const char *text = strtok(NULL, " \n");
    return text ? text : "";
}

static int64_t number(void)
{
    return strtoll(word(), NULL, 10);
}

static void release(void)
{
    free(config.channel);
    free(config.slots);
    free(config.inbox);
}

static void start(void)
{
    static char name[65];
    const uint32_t token = (uint32_t)number();
    release();
    config.channels = (uint8_t)number();
    config.any_channels = number();
    config.frame = (uint8_t)number();
    config.keep = (uint8_t)number();
    config.policies = (uint8_t)number();
    config.boxes = (uint16_t)number();
    config.buffer = (uint16_t)number();
    config.replays = number();
    config.hello_timeout_ms = (uint32_t)number();
    config.slot_count = (size_t)number();
    config.inbox_size = (size_t)number();
    snprintf(name, sizeof name, "%s", word());
    config.name = name;
    config.channel = malloc(config.channels * sizeof *config.channel);
    config.slots = malloc(config.slot_count * sizeof *config.slots);
    config.inbox = config.inbox_size ? malloc(config.inbox_size) : NULL;
    hushnet_start(&sensor, &config, token);
}

static void sample(void)
{
    int64_t values[32];
    for (unsigned i = 0; i < 32; i++) {
        values[i] = number();
    }
    hushnet_sample(&sensor, values);
}

static void receive(void)
{
    const uint32_t now = (uint32_t)number();
    const char *hex = word();
    const size_t size = strlen(hex) / 2;
    uint8_t *frame = malloc(size);
    for (size_t i = 0; i < size; i++) {
        const char pair[] = {hex[2 * i], hex[2 * i + 1], '\0'};
        frame[i] = (uint8_t)strtoul(pair, NULL, 16);
    }
    hushnet_receive(&sensor, now, frame, size);
    free(frame);
}

/* Two sensors draw their back-offs with different dice, so this one is woken at its own time. */
static void expire(void)
{
    const uint32_t now = (uint32_t)number();
    hushnet_expire(&sensor, now + hushnet_sleep_ms(&sensor, now));
}

static void act(void)
{
    static char frames[256 * 512];
    const uint32_t now = (uint32_t)number();
    const uint32_t sent_at = (uint32_t)number();
    uint8_t *frame = malloc(config.frame);
    uint32_t doze_us = 0;
    char *end = frames;
    for (size_t size = 0; (size = hushnet_poll(&sensor, now, frame)) > 0;) {
        *end++ = ' ';
        for (size_t i = 0; i < size; i++) {
            end += snprintf(end, 3, "%02x", frame[i]);
        }
        doze_us = hushnet_transmitted(&sensor, sent_at);
    }
    *end = '\0';
    printf("%d %d %" PRIu32 " %" PRIu32 " %" PRIu32 "%s\n", sensor.state,
           hushnet_is_listening(&sensor), hushnet_sleep_ms(&sensor, now), doze_us, sensor.next_step,
           frames);
    fflush(stdout);
    free(frame);
}

int main(void)
{
    for (char line[1024]; fgets(line, sizeof line, stdin);) {
        const char *command = strtok(line, " \n");
        if (!strcmp(command, "start")) {
            start();
        } else if (!strcmp(command, "sample")) {
            sample();
        } else if (!strcmp(command, "receive")) {
            receive();
        } else if (!strcmp(command, "expire")) {
            expire();
        } else if (!strcmp(command, "close")) {
            hushnet_close(&sensor, (enum hushnet_closing)number());
        } else if (!strcmp(command, "act")) {
            act();
        } else {
            return 2;
        }
    }
    release();
    return 0;
}
