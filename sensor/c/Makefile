# The example programs. A firmware build needs none of this: it compiles hushnet.c.
#
#   make host                       build/hushnet-c-sensor
#   make host LDFLAGS=-static       the same, for an image with nothing else in it
#   make host SENSOR=other.c BUILD=elsewhere     with another file in place of hushnet.c
SENSOR ?= hushnet.c
BUILD ?= build
CFLAGS ?= -O2

WARNINGS := -std=c99 -Wall -Wextra -Wconversion -Wpedantic -Wshadow
SHARED := $(SENSOR) hushnet_serial.c $(wildcard examples/replay/*.c)
HEADERS := $(wildcard *.h examples/*/*.h)
INCLUDES := -I. -Iexamples/replay

.PHONY: host clean FORCE

host: $(BUILD)/hushnet-c-sensor

HOST_COMMAND = $(CC) $(WARNINGS) $(CFLAGS) -D_DEFAULT_SOURCE $(INCLUDES) \
  $(SHARED) $(wildcard examples/host/*.c) $(LDFLAGS) -lm

$(BUILD)/hushnet-c-sensor: $(SHARED) $(wildcard examples/host/*.c) $(HEADERS) $(BUILD)/host-command
	$(HOST_COMMAND) -o $@

# It changes with SENSOR or the flags, so that they cause a new build.
$(BUILD)/host-command: FORCE
	@mkdir -p $(BUILD)
	@echo '$(HOST_COMMAND)' | cmp -s - $@ || echo '$(HOST_COMMAND)' >$@

clean:
	rm -rf $(BUILD)
