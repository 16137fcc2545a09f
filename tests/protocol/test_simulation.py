from dataclasses import replace

import msgpack
import pytest

from hushnet_protocol.messages import ProtocolError
from hushnet_protocol.simulation.channel import (
    Faults,
    Setup,
    decode_observer_note,
    encode_note,
    encode_supplement,
    supplemented,
)
from hushnet_protocol.simulation.ledger import Ledger
from hushnet_protocol.simulation.timing import LoRa, Radio, Window

RADIO = Radio(LoRa(9, 125e3), 1e-3, 13, 115, False, (Window(1.0, 0.03, LoRa(12, 125e3)),))
SETUP = Setup(True, 2**63 - 1, RADIO, Faults(0.1, 0.2, outages=((1.0, 2.0),)), 8, 0.5, Ledger())


def test_a_setup_survives_the_wire():
    assert decode_observer_note(encode_note(SETUP)) == SETUP


@pytest.mark.parametrize("place", range(8))
def test_a_setup_with_any_field_of_the_wrong_kind_is_refused(place):
    fields = msgpack.unpackb(encode_note(SETUP))
    fields[place] = 9 if place == 0 else "x"
    with pytest.raises(ProtocolError):
        decode_observer_note(msgpack.packb(fields))


def test_what_the_first_release_lacked_travels_beside_the_setup():
    setup = replace(SETUP, radio=replace(RADIO, reconnects=True))
    assert encode_note(setup) == encode_note(SETUP)  # which that release decodes strictly
    assert supplemented(SETUP, encode_supplement(setup)) == setup
    assert encode_supplement(SETUP) == b"" and supplemented(SETUP, b"") == SETUP
    assert supplemented(SETUP, msgpack.packb([4, {"later": 1}])) == SETUP


@pytest.mark.parametrize("fields", [[4], [4, []], [3, {}], [4, {"reconnects": 1}]], ids=str)
def test_a_malformed_supplement_is_refused(fields):
    with pytest.raises(ProtocolError):
        supplemented(SETUP, msgpack.packb(fields))
