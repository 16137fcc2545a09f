/*
 * The C sensor on an emulated micro:bit. It reaches the observer only through its UART.
 *
 * The board has no instrument, so it reads its samples from the emulator's folder, by semihosting.
 * Two more files there stand for a jumper and a button: see `run`.
 */
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "board.h"
#include "replay.h"

enum { CHANNELS = 4, BUFFER = 32, BOXES = 64, KEEP = 8, SPARE_SLOTS = 400 };

void initialise_monitor_handles(void);

static struct hushnet_channel channel[CHANNELS];
static union hushnet_slot slots[HUSHNET_SLOTS(CHANNELS, BUFFER, BOXES, KEEP) + SPARE_SLOTS];
static uint8_t inbox[HUSHNET_INBOX(CHANNELS)];
static struct samples samples = {.name = "samples"};

static bool exists(const char *name)
{
    const int file = open(name, O_RDONLY);
    return file >= 0 && !close(file);
}

bool board_is_stopping(void)
{
    return exists("pause");
}

bool board_can_read(int file)
{
    (void)file;
    return true;
}

int main(void)
{
    initialise_monitor_handles();
    samples.file = open(samples.name, O_RDONLY);
    samples.is_live = exists("live");
    const struct hushnet_config config = {
        .channels = CHANNELS,
        .any_channels = true,
        .frame = 16, /* so small that a welcome comes in parts */
        .keep = KEEP,
        .boxes = BOXES,
        .buffer = BUFFER,
        .replays = !samples.is_live,
        .channel = channel,
        .slots = slots,
        .slot_count = sizeof slots / sizeof *slots,
        .inbox = inbox,
        .inbox_size = sizeof inbox,
    };
    return (int)replay(&config, &samples);
}
