"""Coverage-guided fuzzing of all the decoders, which may raise only ProtocolError.

    PYTHONPATH=protocol python tests/fuzz_decoder.py -max_total_time=600

It needs atheris and msgpack, and passes its arguments to libFuzzer. A failing input is saved as
crash-* in the working directory; give that file as the argument to replay it.

The compact decoders remember earlier messages. For them an input's first byte chooses a welcome and
a state, and the rest is a run of frames, each after a byte with its length.
"""

import itertools
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["hushnet_protocol"]):
    import wire_v2
    from hushnet_protocol import messages as m
    from hushnet_protocol.formats.compact import parts
    from hushnet_protocol.formats.compact.codec import DOWN_PART, UP_PART
    from hushnet_protocol.formats.msgpack_v1 import MsgpackCodec
    from hushnet_protocol.geometry import Geometry
    from hushnet_protocol.simulation import channel as simulation
    from hushnet_protocol.simulation.ledger import Ledger
    from hushnet_protocol.simulation.timing import FixedRate, LoRa, Radio, Window

codec = MsgpackCodec()
DECODERS = [
    (codec.decode_uplink, codec.encode),
    (codec.decode_downlink, codec.encode),
    (simulation.decode_sensor_note, None),
    (simulation.decode_observer_note, None),
]


SETTINGS = list(itertools.product(wire_v2.STATES, wire_v2.WELCOMES))
IN_PARTS = 0x80  # in the first byte: the rest is one message, to be split. No fuzzer finds a CRC


def seeds():
    """A valid message of every type and form."""
    return [*msgpack_seeds(), *compact_seeds()]


def compact_seeds():
    for choice, (state, terms) in enumerate(SETTINGS):
        frames = [bytes([len(frame)]) + frame for frame in wire_v2.frames_of(terms)]
        yield bytes([choice]) + b"".join(frames)
        if state == "numbered":
            yield from (bytes([choice]) + frame for frame in frames)
            yield bytes([IN_PARTS + choice]) + wire_v2.Ends().sensor.encode(wire_v2.welcome(terms))


def compact_frames(data):
    choice, rest = data[0], data[1:]
    if choice & IN_PARTS:
        for kind in (UP_PART, DOWN_PART):
            yield from parts.split(rest[:4096], 64, kind)
        return
    while rest:
        yield rest[1 : 1 + rest[0]]
        rest = rest[1 + rest[0] :]


def msgpack_seeds():
    plain = Geometry.of((2.5,))
    weighted = Geometry.of((1.0, 0.1), (0.0, 6.25), ((2.0, 0.0), (0.5, 1.0)))
    gaps = (m.Gap(0, 2, False), m.Gap(3, 1, True))
    messages = [
        m.Hello("attic", 0xDEADBEEF, 1),
        *[m.Report(cause, 300, 6, gaps, (1.5, -2.0)) for cause in m.WITH_VALUE],
        *[m.Report(cause, 300, 6, gaps) for cause in set(m.Cause) - m.WITH_VALUE],
        m.Ask(4, 2),
        m.Welcome(0, 0, 0, m.Rules(1, 1.0, False, m.Policy.STREAMED, 255, 64, 1800, plain)),
        m.Welcome(2, 5, 9, m.Rules(7, 0.5, True, m.Policy.NO_BOXES, 10, 3, 20, weighted)),
        m.Ack(259),
        m.Boxes(1, 0, True, ()),
        m.Boxes(1, 0, False, ((512, 3), (768, -4), (256, 5))),
        m.Boxes(4, 2, True, ((0,), (100_000,))),
        m.Predictor(4, (2.0,), ((0.5,),), (1.0,), ((1.0,),), (0.0,)),
        m.Predictor(4, (0.1,), ((0.9,),), (0.0,), ((1.0,), (0.3,)), (0.0, 0.2)),
        m.Rejoin(),
        m.Goodbye(6),
        m.Refusal(m.Reason.FULL, "full"),
    ]
    readings = [simulation.Reading((1.5,), (0.5, 2.0)), simulation.Reading(None)]
    telemetry = simulation.Telemetry(Ledger(), 3, readings, [(1.0, 0.1, 2)])
    lora = Radio(LoRa(7, 125e3), windows=(Window(1.0, 0.05, LoRa(12, 125e3)),))
    faults = simulation.Faults(0.001, 0.3, outages=((5.0, 2.0),))
    notes = [
        simulation.Attach("attic"),
        simulation.Note(1, 0.5, float("inf"), None),
        simulation.Note(2, 0.5, 1.5, telemetry),
        simulation.Reply(2, 0.6, 1.0),
        simulation.Setup(True, 1, Radio(FixedRate(250e3)), faults, 100, 1.0, Ledger()),
        simulation.Setup(False, 1, lora, simulation.Faults(), 100, 1.0, Ledger()),
    ]
    return [*map(codec.encode, messages), *map(simulation.encode_note, notes)]


def decode_every_way(data):
    if data:
        wire_v2.decode_in(*SETTINGS[data[0] % len(SETTINGS)], compact_frames(data))
    for decode, encode in DECODERS:
        try:
            message = decode(data)
        except m.ProtocolError:
            continue
        if encode:
            assert decode(encode(message)) == message


def main():
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds()):
            Path(corpus, f"seed-{number}").write_bytes(seed)
        replaying = any(not argument.startswith("-") for argument in sys.argv[1:])
        atheris.Setup(sys.argv if replaying else [*sys.argv, corpus], decode_every_way)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
