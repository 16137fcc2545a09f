/* What the replaying sensor needs of the machine that it runs on. host/ and qemu/ provide it. */
#ifndef BOARD_H
#define BOARD_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

uint32_t board_now_ms(void);
uint32_t board_random(void);

/* A frame that cannot be sent is dropped, as a radio would lose it. */
void board_send(const uint8_t *frame, size_t size);

/* Wait up to `wait_ms` for a frame of at most 255 bytes. Returns its size, or 0. May end early. */
size_t board_receive(uint8_t *frame, uint32_t wait_ms);

/* Whether someone has asked the sensor to pause. */
bool board_is_stopping(void);

/* Whether reading from an open file would not block. */
bool board_can_read(int file);

#endif
