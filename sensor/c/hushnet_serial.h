/*
 * Frames over a serial line, as `hushnet bridge serial` speaks them:
 *
 *     0x00, COBS(the frame, then its CRC-16 with the high byte first), 0x00
 *
 * COBS leaves no zero inside, so a receiver that has met noise is in step again at the next zero.
 * The CRC has the polynomial 0x1021 and starts at 0xffff.
 */
#ifndef HUSHNET_SERIAL_H
#define HUSHNET_SERIAL_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The most bytes on the line for a frame of up to 255 bytes. A receiver's buffer needs no more. */
#define HUSHNET_SERIAL_SIZE(frame) ((frame) + 6)

/* Write what to transmit into `line`, which holds HUSHNET_SERIAL_SIZE(size). Returns its size. */
size_t hushnet_serial_pack(const uint8_t *frame, size_t size, uint8_t *line);

/* Start one as {buffer, sizeof buffer, 0}. */
struct hushnet_serial_receiver {
    uint8_t *buffer;
    size_t capacity;
    size_t size;
};

/*
 * Take the next byte from the line. If it completes a sound frame, returns the frame's size, and
 * the frame is at the start of the buffer until the next call. Otherwise returns 0.
 */
size_t hushnet_serial_take(struct hushnet_serial_receiver *receiver, uint8_t byte);

#ifdef __cplusplus
}
#endif

#endif
