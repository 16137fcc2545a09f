/*
 * A BBC micro:bit (nRF51822, Cortex-M0) with no operating system: its start, clock and UART.
 * Interrupts stay masked. A pending one only ends the processor's sleep.
 */
#include <stdlib.h>
#include <string.h>

#include "board.h"
#include "hushnet_serial.h"

#define UART(offset) (*(volatile uint32_t *)(0x40002000 + (offset)))
#define TIMER(offset) (*(volatile uint32_t *)(0x40008000 + (offset)))
#define RNG(offset) (*(volatile uint32_t *)(0x4000d000 + (offset)))
#define ENABLE_INTERRUPTS (*(volatile uint32_t *)0xe000e100)
#define CLEAR_PENDING_INTERRUPTS (*(volatile uint32_t *)0xe000e280)

enum { START = 0x000, STOP = 0x004, INTENSET = 0x304 };
enum { STARTTX = 0x008, RXDRDY = 0x108, TXDRDY = 0x11c, ENABLE = 0x500, PSELTXD = 0x50c };
enum { PSELRXD = 0x514, RXD = 0x518, TXD = 0x51c, BAUDRATE = 0x524 };
enum { CAPTURE1 = 0x044, COMPARE0 = 0x140, BITMODE = 0x508, PRESCALER = 0x510 };
enum { CC0 = 0x540, CC1 = 0x544, VALRDY = 0x100, VALUE = 0x508 };
enum { UART_AND_TIMER = 1 << 2 | 1 << 8 };

int main(void);
void reset(void);
extern char data_start[], data_end[], data_image[], bss_start[], bss_end[], stack_top[];

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors = {stack_top, reset, abort, abort};

void reset(void)
{
    __asm__ volatile("cpsid i");
    memcpy(data_start, data_image, (size_t)(data_end - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));

    UART(PSELTXD) = 24;
    UART(PSELRXD) = 25;
    UART(BAUDRATE) = 0x01d7e000; /* 115,200 */
    UART(ENABLE) = 4;
    UART(INTENSET) = 1 << 2; /* RXDRDY */
    UART(START) = UART(STARTTX) = 1;

    TIMER(BITMODE) = 3;        /* 32 bits */
    TIMER(PRESCALER) = 4;      /* 1 MHz */
    TIMER(INTENSET) = 1 << 16; /* COMPARE0 */
    TIMER(START) = 1;

    ENABLE_INTERRUPTS = UART_AND_TIMER;
    exit(main());
}

static uint32_t microseconds(void)
{
    TIMER(CAPTURE1) = 1;
    return TIMER(CC1);
}

/* The timer wraps every 71 minutes, and the sensor's clock must not until 49 days. */
uint32_t board_now_ms(void)
{
    static uint32_t now_ms, counted_us;
    const uint32_t elapsed_ms = (microseconds() - counted_us) / 1000;
    counted_us += 1000 * elapsed_ms;
    return now_ms += elapsed_ms;
}

uint32_t board_random(void)
{
    uint32_t number = 0;
    RNG(START) = 1;
    for (unsigned i = 0; i < sizeof number; i++) {
        RNG(VALRDY) = 0;
        while (!RNG(VALRDY)) {
        }
        number = number << 8 | RNG(VALUE);
    }
    RNG(STOP) = 1;
    return number;
}

void board_send(const uint8_t *frame, size_t size)
{
    uint8_t line[HUSHNET_SERIAL_SIZE(UINT8_MAX)];
    const size_t length = hushnet_serial_pack(frame, size, line);
    for (size_t i = 0; i < length; i++) {
        UART(TXDRDY) = 0;
        UART(TXD) = line[i];
        while (!UART(TXDRDY)) {
        }
    }
}

size_t board_receive(uint8_t *frame, uint32_t wait_ms)
{
    static uint8_t buffer[HUSHNET_SERIAL_SIZE(UINT8_MAX)];
    static struct hushnet_serial_receiver receiver = {buffer, sizeof buffer, 0};
    const uint32_t began = microseconds();
    TIMER(CC0) = began + 1000 * wait_ms;
    for (;;) {
        TIMER(COMPARE0) = 0;
        CLEAR_PENDING_INTERRUPTS = UART_AND_TIMER;
        if (UART(RXDRDY)) {
            UART(RXDRDY) = 0;
            const size_t size = hushnet_serial_take(&receiver, (uint8_t)UART(RXD));
            if (size && size <= UINT8_MAX) {
                memcpy(frame, buffer, size);
                return size;
            }
        } else if (microseconds() - began >= 1000 * wait_ms) {
            return 0;
        } else {
            __asm__ volatile("wfi");
        }
    }
}
