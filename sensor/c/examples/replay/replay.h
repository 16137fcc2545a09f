/* A sensor whose samples come from a file. It is the main loop of both example programs. */
#ifndef REPLAY_H
#define REPLAY_H

#include "hushnet.h"
#include "samples.h"

enum exit_status { CONFIRMED, SENSOR_FAILED, BAD_INPUT };

/* Run until the observer has confirmed every sample. A failure is explained on stderr. */
enum exit_status replay(const struct hushnet_config *config, struct samples *samples);

#endif
