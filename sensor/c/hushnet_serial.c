/* COBS cuts the bytes into runs at their zeros, and puts each run's length + 1 before it. */
#include "hushnet_serial.h"

enum { CRC_SIZE = 2, FULL_RUN = 0xff }; /* a full run is not followed by a zero */

static uint16_t crc_of(const uint8_t *bytes, size_t size)
{
    unsigned crc = 0xffff;
    for (size_t i = 0; i < size; i++) {
        crc ^= (unsigned)bytes[i] << 8;
        for (unsigned bit = 0; bit < 8; bit++) {
            crc = crc << 1 ^ (crc & 0x8000 ? 0x1021U : 0U);
        }
    }
    return (uint16_t)crc;
}

size_t hushnet_serial_pack(const uint8_t *frame, size_t size, uint8_t *line)
{
    const uint16_t crc = crc_of(frame, size);
    const uint8_t tail[CRC_SIZE] = {(uint8_t)(crc >> 8), (uint8_t)crc};
    size_t run = 1;
    size_t end = 2;
    line[0] = 0;
    for (size_t i = 0; i < size + CRC_SIZE; i++) {
        const uint8_t byte = i < size ? frame[i] : tail[i - size];
        if (end - run == FULL_RUN) {
            line[run] = FULL_RUN;
            run = end++;
        }
        if (byte) {
            line[end++] = byte;
        } else {
            line[run] = (uint8_t)(end - run);
            run = end++;
        }
    }
    line[run] = (uint8_t)(end - run);
    line[end++] = 0;
    return end;
}

/* Undo COBS in place. Returns the new size, or 0 if a run is cut short. */
static size_t unstuff(uint8_t *bytes, size_t size)
{
    size_t end = 0;
    for (size_t at = 0; at < size;) {
        const size_t run = bytes[at++];
        if (run - 1 > size - at) {
            return 0;
        }
        for (size_t i = 1; i < run; i++) {
            bytes[end++] = bytes[at++];
        }
        if (run != FULL_RUN && at < size) {
            bytes[end++] = 0;
        }
    }
    return end;
}

size_t hushnet_serial_take(struct hushnet_serial_receiver *receiver, uint8_t byte)
{
    size_t size = receiver->size;
    if (byte) {
        if (size < receiver->capacity) {
            receiver->buffer[size] = byte;
        }
        if (size <= receiver->capacity) { /* one past the capacity marks an overflow */
            receiver->size++;
        }
        return 0;
    }
    receiver->size = 0;
    size = size <= receiver->capacity ? unstuff(receiver->buffer, size) : 0;
    /* Bytes that end with their own CRC have the CRC 0. */
    return size > CRC_SIZE && !crc_of(receiver->buffer, size) ? size - CRC_SIZE : 0;
}
