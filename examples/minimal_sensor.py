"""A whole sensor, from docs/protocol.md, in pyzmq and msgpack alone.

    python minimal_sensor.py tcp://127.0.0.1:5555 < samples.txt

It replays one number a line, as fast as the observer answers; an empty line is a missing sample.
It knows the precompute strategy's policy, and one channel that is neither weighted nor an angle.
"""

import itertools
import random
import struct
import sys
import time

import msgpack
import zmq

HELLO, EVENT, FORCED, HEARTBEAT, END, PAUSE, ASK = range(7)
WELCOME, ACK, BOXES, PREDICTOR, REJOIN, GOODBYE, REFUSAL = range(16, 23)
VERSION, STREAMED, MAX_GAPS = 1, 2, 32
MISSING, LOST = 0, 1


def unpack_cells(head, body):
    if isinstance(head, int):
        return struct.unpack(f">{len(body) // 8}q", body)
    return list(itertools.accumulate([*head, *struct.unpack(f">{len(body) // 2}h", body)]))


class Sensor:
    def __init__(self, address):
        self.address, self.socket, self.timeout_ms = address, None, 1000
        self.token, self.attempt, self.run = random.getrandbits(32), 0, None
        self.kept, self.sent_a_value = [], False
        self.connect()

    def connect(self):
        if self.socket:
            self.socket.close(linger=0)
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.connect(self.address)

    def answers(self, message):
        """Send what `message()` gives, again after each silence, and yield all that comes back."""
        for tries in itertools.count():
            self.socket.send(msgpack.packb(message()))
            while self.socket.poll(self.timeout_ms):
                if frame := self.socket.recv():
                    kind, *fields = msgpack.unpackb(frame)
                    if kind == REFUSAL:
                        sys.exit(f"refused: {fields[1]}")
                    yield kind, fields
            time.sleep(min(self.timeout_ms * 2**tries, 30_000) / 1000)
            if tries >= 2:
                self.connect()

    def join(self):
        """Say hello, take the rules from the welcome, and return the step to resume at."""
        hello = [HELLO, VERSION, "minimal", self.token, self.attempt]
        for kind, fields in self.answers(lambda: hello):
            if kind == WELCOME and fields[0] != VERSION:
                sys.exit(f"the observer speaks version {fields[0]}")
            if kind == WELCOME and fields[1] == self.attempt:
                break
        resume, _, run, _, _, policy, *rules, channels, weights = fields[2:]
        self.max_silence, self.keep, self.timeout_ms = rules
        self.delta, self.rounding, wrap, *more_channels = channels
        if policy != STREAMED or wrap or more_channels or weights:
            sys.exit("this sensor knows only the precompute strategy on one plain channel")
        if self.run not in (None, run):
            sys.exit("the observer's settings have changed")
        self.run, self.attempt = run, self.attempt + 1
        return resume

    def deliver(self, report, wants_boxes):
        """Return the centres of the batch that answers a report, or None on a rejoin."""
        batch, centres, size, acknowledged = report[1] + report[2], {}, None, False

        def message():
            lacking = next(offset for offset in itertools.count() if offset not in centres)
            return [ASK, batch, lacking] if acknowledged else report

        answers = self.answers(message)
        while True:
            kind, fields = next(answers)
            if kind == REJOIN:
                return None
            if report[0] == END:
                if kind == GOODBYE and fields[0] == batch:
                    return {}
            elif kind in (ACK, BOXES) and fields[0] == batch:
                if not wants_boxes:
                    return {}
                acknowledged = True
                if kind == BOXES:
                    _, offset, last, head, body = fields
                    cells = unpack_cells(head, body)
                    centres.update(enumerate([cell * self.rounding for cell in cells], offset))
                    size = offset + len(cells) if last else size
                if len(centres) == size:
                    return centres

    def report(self, report):
        """Deliver a report, and before it whatever a restarted observer has forgotten."""
        self.kept = [*self.kept, report][-self.keep - 1 :]
        queue, end = [report], report[1] + report[2]
        while queue:
            centres = self.deliver(queue.pop(0), wants_boxes=self.sent_a_value and not queue)
            if centres is None:
                resume = self.join()
                queue = [each for each in self.kept if each[1] >= resume]
                if resume < end and not (queue and queue[0][1] == resume):
                    firsts = range(resume, end, self.max_silence)
                    spans = [(first, min(self.max_silence, end - first)) for first in firsts]
                    queue = [[HEARTBEAT, first, count, [0, count, LOST]] for first, count in spans]
                    queue += [[END, end, 0, []]] if report[0] == END else []
                    self.kept, self.sent_a_value = queue.copy(), False
                queue = queue or self.kept[-1:]  # a repeat brings the answer again
        return centres

    def replay(self, lines):
        first, count, gaps, centres = self.join(), 0, [], {}
        for line in itertools.islice(lines, first, None):
            centre, count, report = centres.get(count), count + 1, None
            if not line.strip():
                gaps += [count - 1, 1, MISSING]
            elif centre is None:
                report, self.sent_a_value = [FORCED, first, count, gaps, float(line)], True
            elif abs(float(line) - centre) > self.delta:
                report = [EVENT, first, count, gaps, float(line)]
            if not report and (count == self.max_silence or len(gaps) == 3 * MAX_GAPS):
                report = [HEARTBEAT, first, count, gaps]
            if report:
                centres = self.report(report)
                first, count, gaps = first + count, 0, []
        self.report([END, first, count, gaps])


if __name__ == "__main__":
    Sensor(sys.argv[1]).replay(sys.stdin)
