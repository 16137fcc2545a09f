import pytest

from hushnet_observer.serving.lateness import Lateness
from wire_v2 import event, rules

TERMS = rules(virtual=True)
ASLEEP, AWAKE = 2.75, 0.3  # seconds that a message needs, from a radio in each state


def test_a_message_from_a_radio_that_is_awake_does_not_make_the_others_look_late():
    lateness = Lateness(TERMS, ASLEEP)
    lateness.greeted(-AWAKE)
    lateness.note([event(TERMS, 0)], 0, AWAKE)
    lateness.note([event(TERMS, 1, count=9)], 9, 9 + ASLEEP)
    assert lateness.worst == pytest.approx(ASLEEP)


def test_an_events_wait_for_others_is_part_of_its_delay():
    lateness = Lateness(TERMS, ASLEEP)
    lateness.greeted(-AWAKE)
    lateness.note([event(TERMS, 0), event(TERMS, 1, count=4)], 10, 10 + ASLEEP)
    assert lateness.worst == pytest.approx(10 + ASLEEP)
