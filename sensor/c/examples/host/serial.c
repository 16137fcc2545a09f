/* Frames over a serial port or a pseudo-terminal. */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include "hushnet_serial.h"
#include "links.h"

static const char *port_path;
static speed_t port_speed;
static int port = -1;

static uint8_t received[HUSHNET_SERIAL_SIZE(UINT8_MAX)];
static struct hushnet_serial_receiver receiver = {received, sizeof received, 0};

static void close_port(void)
{
    close(port);
    port = -1;
}

static bool open_port(void)
{
    struct termios settings;
    if (port >= 0) {
        return true;
    }
    port = open(port_path, O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (port < 0) {
        return false;
    }
    if (tcgetattr(port, &settings)) {
        close_port();
        errno = ENOTTY;
        return false;
    }
    settings.c_iflag = settings.c_oflag = settings.c_lflag = 0;
    settings.c_cflag = CS8 | CREAD | CLOCAL;
    settings.c_cc[VMIN] = 1;
    settings.c_cc[VTIME] = 0;
    cfsetispeed(&settings, port_speed);
    cfsetospeed(&settings, port_speed);
    tcsetattr(port, TCSANOW, &settings);
    tcflush(port, TCIFLUSH); /* what came before may have outlived its lifetime */
    return true;
}

static void send_frame(const uint8_t *frame, size_t size)
{
    uint8_t line[HUSHNET_SERIAL_SIZE(UINT8_MAX)];
    if (open_port() && write(port, line, hushnet_serial_pack(frame, size, line)) < 0 &&
        errno != EAGAIN) {
        close_port();
    }
}

static size_t receive_frame(uint8_t *frame, uint32_t wait_ms)
{
    /* Endless noise must not keep the caller from its samples, so the bytes are counted. */
    for (size_t i = 0; i < sizeof received && wait_for(port, i ? 0 : wait_ms); i++) {
        uint8_t byte = 0;
        if (read(port, &byte, 1) != 1) {
            close_port();
            break;
        }
        const size_t size = hushnet_serial_take(&receiver, byte);
        if (size && size <= UINT8_MAX) {
            memcpy(frame, received, size);
            return size;
        }
    }
    return 0;
}

const struct link *serial_link(const char *path, unsigned long baud)
{
    static const struct link link = {send_frame, receive_frame};
    static const struct {
        unsigned long baud;
        speed_t speed;
    } speeds[] = {{9600, B9600},   {19200, B19200},   {38400, B38400},
                  {57600, B57600}, {115200, B115200}, {230400, B230400}};
    for (size_t i = 0; i < sizeof speeds / sizeof *speeds; i++) {
        if (speeds[i].baud == baud) {
            port_speed = speeds[i].speed;
        }
    }
    if (!port_speed) {
        fputs("hushnet-c-sensor: --baud must be 9600, 19200, 38400, 57600, 115200 or 230400\n",
              stderr);
        return NULL;
    }
    port_path = path;
    if (!open_port()) {
        const int error = errno;
        fprintf(stderr, "hushnet-c-sensor: cannot open %s: %s; %s\n", path, strerror(error),
                error == ENOENT ? "waiting for it" : "check --serial");
        return error == ENOENT ? &link : NULL;
    }
    return &link;
}
