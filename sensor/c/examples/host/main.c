/* hushnet-c-sensor: the C sensor on a POSIX machine, with its samples from a file or a pipe. */
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "board.h"
#include "links.h"
#include "replay.h"

static const char usage[] =
    "usage: hushnet-c-sensor --input FILE --serial PATH [--baud N] [--name NAME]\n"
    "       hushnet-c-sensor --input FILE --mqtt HOST:PORT --name NAME\n"
    "\n"
    "  --input FILE   one sample a line; - reads a pipe\n"
    "  --serial PATH  a serial port or pseudo-terminal, at 115200 baud unless told\n"
    "  --mqtt ADDRESS a broker, with HUSHNET_MQTT_USERNAME and HUSHNET_MQTT_PASSWORD if set\n"
    "  --channels N   numbers in a sample (default: the observer's)\n"
    "  --frame N      bytes in a message (default: 255)\n"
    "  --boxes N      boxes that it can hold (default: 1023)\n"
    "  --keep N       acknowledged reports that it can keep (default: 127)\n"
    "  --buffer N     samples that can wait for an answer (default: 1024)\n";

enum { MOST_CHANNELS = 32, MOST_REPORTS = 255, MOST_GAPS = 32, LONGEST_NAME = 64 };

struct options {
    const char *input, *serial, *mqtt, *name;
    unsigned long baud, channels, frame, boxes, keep, buffer;
};

static const struct link *bridge;
static volatile sig_atomic_t is_stopping;

bool wait_for(int file, uint32_t wait_ms)
{
    struct pollfd watched = {file, POLLIN, 0};
    return poll(&watched, 1, (int)wait_ms) > 0;
}

uint32_t board_now_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000 + (uint32_t)(now.tv_nsec / 1000000);
}

uint32_t board_random(void)
{
    uint32_t number = 0;
    const int file = open("/dev/urandom", O_RDONLY);
    if (file < 0 || read(file, &number, sizeof number) != sizeof number) {
        fputs("hushnet-c-sensor: cannot read /dev/urandom for a token\n", stderr);
        exit(SENSOR_FAILED);
    }
    close(file);
    return number;
}

void board_send(const uint8_t *frame, size_t size)
{
    bridge->send(frame, size);
}

size_t board_receive(uint8_t *frame, uint32_t wait_ms)
{
    return bridge->receive(frame, wait_ms);
}

bool board_is_stopping(void)
{
    return is_stopping;
}

bool board_can_read(int file)
{
    return wait_for(file, 0);
}

static void stop(int signal_number)
{
    is_stopping = signal_number;
}

static void refuse(const char *subject, const char *problem)
{
    fprintf(stderr, "hushnet-c-sensor: %s %s\n", subject, problem);
    exit(BAD_INPUT);
}

static unsigned long number_in(const char *flag, const char *text, long least, long most)
{
    char *end = NULL;
    const long number = strtol(text, &end, 10);
    if (end == text || *end || number < least || number > most) {
        fprintf(stderr, "hushnet-c-sensor: %s must be from %ld to %ld\n", flag, least, most);
        exit(BAD_INPUT);
    }
    return (unsigned long)number;
}

static bool is_name(const char *text)
{
    size_t length = 0;
    while (isalnum((unsigned char)text[length]) ||
           (length && text[length] && strchr("._-", text[length]))) {
        length++;
    }
    return length && length <= LONGEST_NAME && !text[length];
}

static void take_option(struct options *options, const char *flag, const char *text)
{
    if (!strcmp(flag, "--input")) {
        options->input = text;
    } else if (!strcmp(flag, "--serial")) {
        options->serial = text;
    } else if (!strcmp(flag, "--mqtt")) {
        options->mqtt = text;
    } else if (!strcmp(flag, "--name")) {
        options->name = text;
    } else if (!strcmp(flag, "--baud")) {
        options->baud = number_in(flag, text, 9600, 230400);
    } else if (!strcmp(flag, "--channels")) {
        options->channels = number_in(flag, text, 1, MOST_CHANNELS);
    } else if (!strcmp(flag, "--frame")) {
        options->frame = number_in(flag, text, 8, 255);
    } else if (!strcmp(flag, "--boxes")) {
        options->boxes = number_in(flag, text, 0, 1023);
    } else if (!strcmp(flag, "--keep")) {
        options->keep = number_in(flag, text, 0, 127);
    } else if (!strcmp(flag, "--buffer")) {
        options->buffer = number_in(flag, text, 1, UINT16_MAX);
    } else {
        refuse(flag, "is not an option; see --help");
    }
}

static struct options read_options(int count, char **words)
{
    struct options options = {
        .baud = 115200, .frame = 255, .boxes = 1023, .keep = 127, .buffer = 1024};
    for (int i = 1; i < count; i += 2) {
        if (!strcmp(words[i], "--help") || !strcmp(words[i], "-h")) {
            fputs(usage, stdout);
            exit(0);
        }
        if (i + 1 == count) {
            refuse(words[i], "lacks its value, or is not an option; see --help");
        }
        take_option(&options, words[i], words[i + 1]);
    }
    if (!options.input || !options.serial == !options.mqtt || (options.mqtt && !options.name)) {
        fputs(usage, stderr);
        exit(BAD_INPUT);
    }
    if (options.name && !is_name(options.name)) {
        refuse("--name", "must be 1 to 64 letters, digits, '.', '_' or '-', "
                         "starting with a letter or digit");
    }
    return options;
}

static void open_samples(struct samples *samples, const char *path)
{
    struct stat about;
    const bool is_piped = !strcmp(path, "-");
    samples->name = is_piped ? "standard input" : path;
    samples->file = is_piped ? STDIN_FILENO : open(path, O_RDONLY);
    if (samples->file < 0 || fstat(samples->file, &about)) {
        fprintf(stderr, "hushnet-c-sensor: cannot read %s: %s; check --input\n", samples->name,
                strerror(errno));
        exit(BAD_INPUT);
    }
    if (S_ISDIR(about.st_mode)) {
        refuse(path, "is a folder; give --input a file, or - for a pipe");
    }
    samples->is_live = !S_ISREG(about.st_mode);
}

int main(int count, char **words)
{
    static struct samples samples;
    static struct hushnet_channel channel[MOST_CHANNELS];
    static uint8_t inbox[HUSHNET_INBOX(MOST_CHANNELS)];
    const struct options options = read_options(count, words);
    open_samples(&samples, options.input);
    bridge = options.mqtt ? mqtt_link(options.mqtt, options.name)
                          : serial_link(options.serial, options.baud);
    if (!bridge) {
        return BAD_INPUT;
    }

    /* A host has the memory never to run short. */
    const size_t channels = options.channels ? options.channels : MOST_CHANNELS;
    const size_t slot_count = HUSHNET_SLOTS(channels, options.buffer, options.boxes, MOST_REPORTS) +
                              (size_t)MOST_GAPS * MOST_REPORTS + UINT8_MAX * channels;
    const struct hushnet_config config = {
        .channels = (uint8_t)channels,
        .any_channels = !options.channels,
        .frame = (uint8_t)options.frame,
        .keep = (uint8_t)options.keep,
        .boxes = (uint16_t)options.boxes,
        .buffer = (uint16_t)options.buffer,
        .replays = !samples.is_live,
        .name = options.mqtt ? NULL : options.name,
        .channel = channel,
        .slots = calloc(slot_count, sizeof(union hushnet_slot)),
        .slot_count = slot_count,
        .inbox = inbox,
        .inbox_size = sizeof inbox,
    };

    const struct sigaction stopping = {.sa_handler = stop, .sa_flags = SA_RESTART};
    sigaction(SIGINT, &stopping, NULL);
    sigaction(SIGTERM, &stopping, NULL);
    signal(SIGPIPE, SIG_IGN);
    const enum exit_status status = replay(&config, &samples);
    free(config.slots);
    return (int)status;
}
