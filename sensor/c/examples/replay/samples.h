/*
 * Samples from a file or a pipe, as `hushnet-sensor --input` reads them: one a line, with commas or
 * spaces between the channels. An empty line, an empty cell or `nan` is missing.
 */
#ifndef SAMPLES_H
#define SAMPLES_H

#include "hushnet.h"

enum { LONGEST_LINE = 2047 };

struct samples {
    const char *name;
    int file;
    bool is_live;     /* it cannot go back, as a pipe cannot */
    char unread;      /* a letter to take before the file's next, or 0 */
    unsigned returns; /* CRs in a row, just read */
    unsigned long lines; /* read so far */
    size_t length;
    char line[LONGEST_LINE + 1];
};

enum reading { READ, NOT_READY, ENDED, UNREADABLE }; /* the last has been explained on stderr */

/* Read the next sample, in the units of a sensor that has joined. */
enum reading samples_read(struct samples *samples, const struct hushnet *sensor, int64_t *values);

/* Skip stored samples up to the sensor's next step. False, with a message, if there are too few. */
bool samples_skip(struct samples *samples, const struct hushnet *sensor);

#endif
