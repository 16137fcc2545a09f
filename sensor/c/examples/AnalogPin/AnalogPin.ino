// Reports the reading of pin A0 over the serial port. On the computer, run
//   hushnet bridge serial PORT --connect ADDRESS --name NAME
// The scenario's trigger.resolution is the size of one count. Leave A1 open: it gives the token.
#include <hushnet.h>
#include <hushnet_serial.h>

const uint8_t FRAME = 51, BOXES = 64, KEEP = 8, BUFFER = 4;

hushnet sensor;
hushnet_config config;
hushnet_channel channel;
hushnet_slot slots[HUSHNET_SLOTS(1, BUFFER, BOXES, KEEP)];
uint8_t received[HUSHNET_SERIAL_SIZE(FRAME)];
hushnet_serial_receiver receiver = {received, sizeof received, 0};
uint32_t now;
int64_t sample_in_us;
uint8_t retry_minutes = 1;

void start() {
  uint32_t token = micros();
  for (int i = 0; i < 64; i++) token = 31 * token + analogRead(A1);
  while (Serial.available()) Serial.read();  // it is stale by now
  hushnet_start(&sensor, &config, token);
}

// The size of the frame in `received`, or 0 if none is whole yet.
size_t receive() {
  size_t size = 0;
  while (!size && Serial.available()) size = hushnet_serial_take(&receiver, Serial.read());
  return size;
}

void setup() {
  Serial.begin(115200);
  config.channels = 1;
  config.frame = FRAME;
  config.boxes = BOXES;
  config.keep = KEEP;
  config.buffer = BUFFER;
  config.channel = &channel;
  config.slots = slots;
  config.slot_count = sizeof slots / sizeof *slots;
  start();
}

void loop() {
  uint8_t frame[FRAME], line[HUSHNET_SERIAL_SIZE(FRAME)];
  while (size_t size = hushnet_poll(&sensor, millis(), frame)) {
    Serial.write(line, hushnet_serial_pack(frame, size, line));
    Serial.flush();
    hushnet_transmitted(&sensor, millis());
  }

  // A battery device would sleep here, until hushnet_sleep_ms() has passed or a sample is due.
  const uint32_t elapsed_ms = millis() - now;
  now += elapsed_ms;
  sample_in_us = hushnet_has_joined(&sensor) ? sample_in_us - 1000LL * elapsed_ms : 0;

  if (sensor.state == HUSHNET_OTHER_RUN) {  // the observer has new settings
    start();
  } else if (sensor.state >= HUSHNET_DONE) {  // refused, for one
    delay(60000UL * retry_minutes);
    retry_minutes = min(2 * retry_minutes, 60);
    start();
  } else if (size_t size = receive()) {
    hushnet_receive(&sensor, now, received, size);
  } else if (hushnet_has_joined(&sensor) && sample_in_us <= 0) {
    const int64_t value = analogRead(A0) * HUSHNET_TICK;
    hushnet_sample(&sensor, &value);
    sample_in_us += sensor.sample_us;
  } else {
    hushnet_expire(&sensor, now);
  }
}
