#include "samples.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "board.h"

#define BLANKS " \t\v\f"
#define BYTE_ORDER_MARK "\xef\xbb\xbf"

static enum reading complain(const struct samples *samples, const char *problem)
{
    fprintf(stderr, "hushnet-c-sensor: %s, line %lu %s\n", samples->name, samples->lines, problem);
    return UNREADABLE;
}

/* Take one letter. True if it ends a line: LF, CR, CR LF, or Windows' CR CR LF. */
static bool ends_line(struct samples *samples, char letter)
{
    const unsigned returns = samples->returns;
    samples->returns = letter == '\r' ? returns + 1 : 0;
    if (returns >= 2 && letter != '\n') { /* so the CR before this letter was an empty line */
        samples->unread = letter;
        samples->returns = 1;
        return true;
    }
    if (letter == '\r' || letter == '\n') {
        return !returns;
    }
    samples->line[samples->length++] = letter;
    return false;
}

static enum reading read_line(struct samples *samples)
{
    for (bool is_whole = false; !is_whole;) {
        char letter = samples->unread;
        if (samples->is_live && !letter && !board_can_read(samples->file)) {
            return NOT_READY;
        }
        const long size = letter ? 1 : (long)read(samples->file, &letter, 1);
        samples->unread = '\0';
        if (size < 0 || samples->length == LONGEST_LINE) {
            samples->lines++;
            return complain(samples, size < 0 ? "cannot be read; check the source"
                                              : "is over 2,046 bytes; write one sample a line");
        }
        if (!size && !samples->length && samples->returns < 2) {
            return ENDED;
        }
        is_whole = !size || ends_line(samples, (char)(letter ? letter : '?'));
        samples->returns = size ? samples->returns : 0;
    }
    samples->line[samples->length] = '\0';
    samples->length = 0;
    samples->lines++;
    return READ;
}

/* The size of a fine unit. Going through text gives the double that is nearest to the tick. */
static double fine_unit(const struct hushnet_channel *channel)
{
    const unsigned long billion = 1000000000;
    char text[48];
    snprintf(text, sizeof text, "%lu%09lue%d", (unsigned long)(channel->tick_digits / billion),
             (unsigned long)(channel->tick_digits % billion), channel->tick_exponent);
    return strtod(text, NULL) / (double)HUSHNET_TICK;
}

/* A reading as hushnet.h wants it: see "Values" there. */
static int64_t as_value(double reading, const struct hushnet_channel *channel)
{
    const double exact = reading / fine_unit(channel);
    if (isnan(reading)) {
        return HUSHNET_MISSING;
    }
    if (fabs(exact) >= 0x1p60) {
        const double far = fmax(reading, -1e231);
        int64_t bits = 0;
        memcpy(&bits, &far, sizeof bits);
        return bits;
    }
    const double near = fmin(exact, (double)HUSHNET_MAX_VALUE);
    const double slack = 0x1p-50 * fmax(fabs(near), (double)channel->delta);
    return fabs(near - rint(near)) <= slack ? (int64_t)rint(near) : (int64_t)floor(near) | 1;
}

/* Read the number in a cell of `length` letters, or NaN if it is blank. False if it is neither. */
static bool read_cell(const char *cell, size_t length, double *reading)
{
    char *end = NULL;
    if (strspn(cell, BLANKS) >= length) {
        *reading = (double)NAN;
        return true;
    }
    *reading = strtod(cell, &end);
    return end != cell && end + strspn(end, BLANKS) >= cell + length && !isinf(*reading) &&
           strcspn(cell, "xX") >= length;
}

static enum reading parse(struct samples *samples, const struct hushnet *sensor, int64_t *values)
{
    char *text = samples->line;
    if (!strncmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK))) {
        text += strlen(BYTE_ORDER_MARK);
    }
    text[strcspn(text, "|")] = '\0'; /* a simulation's true state may follow */
    const bool has_commas = strchr(text, ',') != NULL;
    unsigned cells = 0;
    bool is_missing = true;
    for (unsigned i = 0; i < sensor->channels; i++) {
        values[i] = HUSHNET_MISSING;
    }
    for (bool has_more = true; has_more; cells++) {
        text += strspn(text, BLANKS);
        if (!*text && !has_commas) {
            break;
        }
        const size_t length = strcspn(text, has_commas ? "," : BLANKS);
        double reading = 0;
        if (!read_cell(text, length, &reading)) {
            return complain(samples, "holds what is not a finite number; write one sample a line "
                                     "with no header, and an empty line for a missing one");
        }
        if (cells < sensor->channels) {
            values[cells] = as_value(reading, &sensor->channel[cells]);
        }
        is_missing = is_missing && isnan(reading);
        has_more = text[length] != '\0';
        text += length + has_more;
    }
    if (cells != sensor->channels && !is_missing) {
        return complain(samples, "has another number of values than the observer expects; "
                                 "write one number per channel, with a decimal point");
    }
    return READ;
}

enum reading samples_read(struct samples *samples, const struct hushnet *sensor, int64_t *values)
{
    const enum reading reading = read_line(samples);
    return reading == READ ? parse(samples, sensor, values) : reading;
}

bool samples_skip(struct samples *samples, const struct hushnet *sensor)
{
    enum reading reading = READ;
    while (!samples->is_live && reading == READ && samples->lines < sensor->next_step) {
        reading = read_line(samples);
    }
    if (reading == ENDED) {
        fprintf(stderr,
                "hushnet-c-sensor: the observer already has %lu steps from a sensor of this name, "
                "but %s has %lu lines; choose another name for a new run\n",
                (unsigned long)sensor->next_step, samples->name, samples->lines);
    }
    return reading == READ;
}
