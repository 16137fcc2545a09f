/* The host program's two ways to a bridge. Each opens itself again after a failure. */
#ifndef LINKS_H
#define LINKS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* As board_send() and board_receive(). */
struct link {
    void (*send)(const uint8_t *frame, size_t size);
    size_t (*receive)(uint8_t *frame, uint32_t wait_ms);
};

/* These return NULL, with a message, for settings that can never work. */
const struct link *serial_link(const char *path, unsigned long baud);
const struct link *mqtt_link(const char *address, const char *name);

/* Whether `file` has something to read within `wait_ms`. With -1 it only waits. */
bool wait_for(int file, uint32_t wait_ms);

#endif
