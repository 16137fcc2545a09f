/* The memory of a device with one channel, 64 boxes and 8 kept reports. footprint.py weighs it. */
#include "hushnet.h"

enum { FRAME = 51, BOXES = 64, KEEP = 8, BUFFER = 4, GAPS = 3 };

struct hushnet sensor;
uint8_t frame[FRAME];

static struct hushnet_channel channel;
static union hushnet_slot slots[HUSHNET_SLOTS(1, BUFFER, BOXES, KEEP) + GAPS];

const struct hushnet_config config = {
    .channels = 1,
    .frame = FRAME,
    .keep = KEEP,
    .boxes = BOXES,
    .buffer = BUFFER,
    .channel = &channel,
    .slots = slots,
    .slot_count = sizeof slots / sizeof *slots,
};
