/*
 * An Arduino Uno under simavr: uno FIRMWARE.elf PORT
 *
 * Its UART is joined to PORT. Pin A0 rises by one count at each reading, and A1 is noise.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include <simavr/avr_adc.h>
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>

enum { CYCLES_IN_A_MS = 16000, FULL_SCALE_MV = 1023 }; /* so that a count is a millivolt */

static avr_t *avr;
static int port;

static avr_irq_t *uart(int signal)
{
    return avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), signal);
}

static avr_irq_t *adc(int signal)
{
    return avr_io_getirq(avr, AVR_IOCTL_ADC_GETIRQ, signal);
}

static void transmit(avr_irq_t *irq, uint32_t byte, void *unused)
{
    if (write(port, &(uint8_t){byte}, 1) != 1) {
        exit(1);
    }
}

static void convert(avr_irq_t *irq, uint32_t packed, void *unused)
{
    static uint32_t readings;
    avr_adc_mux_t mux = {0};
    memcpy(&mux, &packed, sizeof packed);
    avr_raise_irq(adc(ADC_IRQ_ADC0 + mux.src), (mux.src ? rand() : readings++) % 1024);
}

int main(int count, char **words)
{
    elf_firmware_t firmware = {0};
    uint32_t no_console = 0;
    if (count != 3 || elf_read_firmware(words[1], &firmware) ||
        (port = open(words[2], O_RDWR | O_NOCTTY | O_NONBLOCK)) < 0) {
        return 2;
    }
    firmware.frequency = 1000 * CYCLES_IN_A_MS;
    firmware.avcc = FULL_SCALE_MV;
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr_load_firmware(avr, &firmware);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_console);
    avr_irq_register_notify(uart(UART_IRQ_OUTPUT), transmit, NULL);
    avr_irq_register_notify(adc(ADC_IRQ_OUT_TRIGGER), convert, NULL);

    /* Each turn takes a millisecond at least, so the board's clock is never fast. */
    for (avr_cycle_count_t until = 0;; until += CYCLES_IN_A_MS) {
        struct timespec next;
        uint8_t bytes[4]; /* fewer than the line carries in that time */
        clock_gettime(CLOCK_MONOTONIC, &next);
        const ssize_t size = read(port, bytes, sizeof bytes);
        for (ssize_t i = 0; i < size; i++) {
            avr_raise_irq(uart(UART_IRQ_INPUT), bytes[i]);
        }
        while (avr->cycle < until) {
            if (avr_run(avr) >= cpu_Done) {
                return 1;
            }
        }
        next.tv_nsec += 1000000;
        next.tv_sec += next.tv_nsec / 1000000000;
        next.tv_nsec %= 1000000000;
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &next, NULL);
    }
}
