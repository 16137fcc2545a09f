"""Many sensors against one observer process, on loopback and the real clock.

python benchmarks/many_sensors.py [--sensors 1000] [--seconds 60]

Each sensor is the real state machine on its own socket, with its own ungm trajectory and a random
phase. A reply's time runs from sending an event to holding its whole batch.
"""

import argparse
import gc
import heapq
import os
import random
import resource
import select
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import zmq

from hushnet.scenario.experiment import Experiment
from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
from hushnet_protocol.messages import Hello, Report
from hushnet_sensor.machine import Sensor

CODEC = MsgpackCodec()
SETTLING = 5  # seconds at the start, in which every sensor sends its first sample, are left out


class Client:
    def __init__(self, name: str, context: zmq.Context, address: str, run: Experiment) -> None:
        self.sensor = Sensor(Hello(name, 1, 0), live=False, buffer=1024, timeout=30.0)
        self.readings = iter(list(run.readings(name)))
        self.socket = context.socket(zmq.DEALER)
        self.socket.connect(address)
        self.asked_at: float | None = None
        self.replies: list[tuple[float, float]] = []

    def pump(self) -> None:
        while True:
            for message in self.sensor.outbox:
                if isinstance(message, Report) and self.asked_at is None:
                    self.asked_at = time.monotonic()
                self.socket.send(CODEC.encode(message))
            self.sensor.outbox.clear()
            if not self.socket.getsockopt(zmq.EVENTS) & zmq.POLLIN:
                return
            self.sensor.receive(CODEC.decode_downlink(self.socket.recv()), now := time.monotonic())
            if self.asked_at and not self.sensor.listening:
                self.replies.append((self.asked_at, now - self.asked_at))
                self.asked_at = None


def drive(clients: list[Client], seconds: int) -> float:
    """Returns the time at which sampling began."""
    gc.disable()  # this process's pauses would count against the observer
    by_file = {client.socket.getsockopt(zmq.FD): client for client in clients}
    poller = select.epoll()
    for file, client in by_file.items():
        poller.register(file, select.EPOLLIN)
        client.pump()

    def pump_until(deadline: float) -> None:
        while (wait := deadline - time.monotonic()) > 0:
            for file, _ in poller.poll(wait):
                by_file[file].pump()

    give_up = time.monotonic() + 120
    while not all(client.sensor.rules for client in clients):
        if time.monotonic() > give_up:
            sys.exit("not every sensor could join")
        pump_until(time.monotonic() + 0.1)
    start, dice = time.monotonic(), random.Random(1)
    due = sorted((start + dice.random(), index) for index in range(len(clients)))
    while due[0][0] < start + seconds:
        when, index = due[0]
        heapq.heapreplace(due, (when + 1.0, index))
        pump_until(when)
        clients[index].sensor.sample(next(clients[index].readings).value, when)
        clients[index].pump()
    pump_until(time.monotonic() + 2)
    return start


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sensors", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=60)
    options = parser.parse_args()
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    run = Experiment.load("ungm", {"steps": options.seconds + 2})
    cores = sorted(os.sched_getaffinity(0))

    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        arguments = ["observer", "ungm", "--clock=real", "--bind=tcp://127.0.0.1:*", "--json"]
        observer = subprocess.Popen(
            [sys.executable, "-m", "hushnet", *arguments, f"--out={folder}/out"],
            stdout=subprocess.DEVNULL,
            stderr=log.open("w"),
            preexec_fn=lambda: os.sched_setaffinity(0, cores[:1]),
        )
        os.sched_setaffinity(0, cores[1:] or cores)
        context = zmq.Context()
        context.max_sockets = options.sensors + 16
        try:
            while "address=" not in log.read_text() and observer.poll() is None:
                time.sleep(0.1)
            address = log.read_text().split("address=")[1].split()[0]
            clients = [Client(f"s{i}", context, address, run) for i in range(options.sensors)]
            before, began = cpu_seconds(observer.pid), time.monotonic()
            start = drive(clients, options.seconds)
            load = (cpu_seconds(observer.pid) - before) / (time.monotonic() - began)
        finally:
            context.destroy(linger=0)
            stopping = time.monotonic()
            observer.terminate()
            observer.wait()
            stopping = time.monotonic() - stopping

    replies = [wait for each in clients for at, wait in each.replies if at > start + SETTLING]
    median, tail, worst = 1000 * np.percentile(replies, [50, 99, 100])
    unanswered = sum(client.asked_at is not None for client in clients)
    print(f"{options.sensors:,} sensors, {len(replies):,} events, {unanswered} unanswered")
    print(f"reply: median {median:.1f} ms, 99th percentile {tail:.1f} ms, worst {worst:.0f} ms")
    print(f"the observer used {load:.0%} of its core, and took {stopping:.1f} s to stop")


if __name__ == "__main__":
    main()
