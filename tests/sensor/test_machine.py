import math

import pytest

import wire_v2
from hushnet_protocol.geometry import Geometry
from hushnet_protocol.messages import (
    Ack,
    Ask,
    Boxes,
    Cause,
    Gap,
    Goodbye,
    Hello,
    Line,
    More,
    Policy,
    Rejoin,
    Report,
    Rules,
    Welcome,
)
from hushnet_sensor.machine import Sensor, SensorError

UNIT = 256  # cells in one unit, at Δ = 1


def rules(policy=Policy.STREAMED, max_silence=255, run=1):
    return Rules(run, 1.0, True, policy, max_silence, 4, 100, Geometry.of((1.0,)))


def boxes(batch, *centres, offset=0, last=True):
    return Boxes(batch, offset, last, tuple((UNIT * centre,) for centre in centres))


def said(sensor):
    messages, sensor.outbox = sensor.outbox, []
    sensor.transmitted(0.0)
    return messages


def feed(sensor, *values):
    for value in values:
        sensor.sample(None if value is None else (float(value),), 0.0)


def started(policy=Policy.STREAMED, buffer=8, **settings):
    """A sensor that has sent sample 0, of value 0, and awaits the answer."""
    sensor = Sensor(Hello("s", 7, 0), live=False, buffer=buffer, timeout=1.0)
    sensor.receive(Welcome(0, 0, 0, rules(policy, **settings)), 0.0)
    feed(sensor, 0)
    assert said(sensor) == [Hello("s", 7, 0), Report(Cause.FORCED, 0, 1, (), (0.0,))]
    return sensor


def test_it_sleeps_through_samples_in_their_boxes_and_reports_the_one_outside():
    sensor = started()
    sensor.receive(boxes(1, 5, 6, 7), 0.0)
    feed(sensor, 5.5, None)
    assert (said(sensor), sensor.listening, sensor.timer) == ([], False, math.inf)
    feed(sensor, 9)
    assert said(sensor) == [Report(Cause.EVENT, 1, 3, (Gap(1, 1, False),), (9.0,))]


def test_the_step_after_the_last_box_is_forced_or_else_the_next_present_one():
    sensor = started()
    sensor.receive(boxes(1, 5), 0.0)
    feed(sensor, 5, None, 5)
    assert said(sensor) == [Report(Cause.FORCED, 1, 3, (Gap(1, 1, False),), (5.0,))]


def test_a_sample_waits_for_its_box_and_parts_may_come_in_any_order():
    sensor = started()
    sensor.receive(boxes(1, 7, offset=1), 0.0)
    feed(sensor, 5, 0)
    assert (said(sensor), sensor.listening) == ([], True)
    sensor.receive(boxes(1, 5, last=False), 0.0)
    assert said(sensor) == [Report(Cause.EVENT, 1, 2, (), (0.0,))]


def test_boxes_of_a_cancelled_batch_are_ignored():
    sensor = started()
    sensor.receive(boxes(1, 5, last=False), 0.0)
    feed(sensor, 0)
    said(sensor)
    sensor.receive(boxes(1, 0, 0, offset=1), 0.0)
    feed(sensor, 0, 0)
    assert (said(sensor), sensor.listening) == ([], True)


def test_a_missing_part_is_asked_for():
    sensor = started()
    sensor.receive(boxes(1, 5, 5, last=False), 0.0)
    sensor.expire(sensor.timer)
    sensor.expire(sensor.timer)
    assert said(sensor) == [Ask(1, 2)]


def test_retries_back_off_asleep_up_to_a_cap():
    sensor = started()
    sleeps = []
    for _ in range(12):
        sensor.expire(0.0)
        assert not sensor.listening
        sleeps.append(sensor.timer)
        sensor.expire(sensor.timer)
        assert said(sensor) == [Report(Cause.FORCED, 0, 1, (), (0.0,))]
    for tries, sleep in enumerate(sleeps):
        nominal = min(0.1 * 2**tries, 8.0)
        assert nominal / 2 <= sleep <= nominal


def test_a_full_buffer_loses_its_oldest_samples_and_says_so():
    sensor = started(buffer=2)
    feed(sensor, 1, 2, 3, 4, 50)
    sensor.receive(boxes(1, 1, 2, 3, 4, 5), 0.0)
    assert said(sensor) == [Report(Cause.EVENT, 1, 5, (Gap(0, 3, True),), (50.0,))]


def test_send_on_delta_waits_for_an_ack_alone_and_sends_heartbeats():
    sensor = started(Policy.LAST_SENT, max_silence=3)
    sensor.receive(Ack(1), 0.0)
    assert not sensor.listening
    feed(sensor, 0.5, -1, 1)
    assert said(sensor) == [Report(Cause.HEARTBEAT, 1, 3)]


def test_after_the_observer_restarts_it_repeats_what_was_not_durable():
    sensor = started(Policy.NO_BOXES)
    for step in (1, 2):
        sensor.receive(Ack(step), 0.0)
        feed(sensor, step)
    said(sensor)
    sensor.receive(Rejoin(), 0.0)
    sensor.receive(Welcome(0, 0, 0, rules(Policy.NO_BOXES)), 0.0)  # a late copy of the first one
    sensor.receive(Welcome(1, 1, 1, rules(Policy.NO_BOXES)), 0.0)
    sensor.receive(Ack(2), 0.0)
    repeats = [Report(Cause.FORCED, step, 1, (), (float(step),)) for step in (1, 2)]
    assert said(sensor) == [Hello("s", 7, 1), *repeats]


def test_steps_that_it_can_no_longer_repeat_are_reported_lost():
    sensor = started(Policy.NO_BOXES)
    for step in range(1, 9):
        sensor.receive(Ack(step), 0.0)
        feed(sensor, step)
    sensor.receive(Rejoin(), 0.0)
    sensor.receive(Welcome(1, 0, 0, rules(Policy.NO_BOXES)), 0.0)
    feed(sensor, 9)
    assert said(sensor)[-1] == Report(Cause.FORCED, 0, 10, (Gap(0, 9, True),), (9.0,))


def test_it_refuses_an_observer_that_came_back_with_other_settings():
    sensor = started()
    sensor.receive(Rejoin(), 0.0)
    with pytest.raises(SensorError, match="other settings"):
        sensor.receive(Welcome(1, 0, 0, rules(run=2)), 0.0)


def test_it_is_done_only_when_the_last_silence_is_confirmed():
    sensor = started()
    sensor.receive(boxes(1, 5, 5, 5), 0.0)
    feed(sensor, 5, 5)
    sensor.close(Cause.END, 0.0)
    assert said(sensor) == [Report(Cause.END, 1, 2)]
    sensor.receive(Ack(3), 0.0)
    assert not sensor.done
    sensor.receive(Goodbye(3), 0.0)
    assert sensor.done


def compact(policy=Policy.LAST_SENT, fits=lambda _: True, **settings):
    sensor = Sensor(wire_v2.hello(), live=False, buffer=8, timeout=1.0, fits=fits)
    said(sensor)
    sensor.receive(wire_v2.welcome(wire_v2.rules(policy, **settings)), 0.0)
    return sensor


def values(messages):
    return [[report.value[0] for report in bundle.reports] for bundle in messages]


def test_events_wait_for_the_delay_and_share_a_message():
    sensor = compact(delay=3)
    feed(sensor, 0, 5, 5)
    assert not sensor.outbox
    feed(sensor, 5)
    assert (sensor.outbox[0].age, values(said(sensor))) == (2, [[0, 5]])


def test_a_full_frame_leaves_before_the_delay_is_over():
    sensor = compact(delay=30, fits=lambda bundle: len(bundle.reports) <= 2)
    feed(sensor, 0, 5, 10)
    assert values(said(sensor)) == [[0, 5]]


def test_an_unanswered_sensor_restates_its_box_and_listens_after_every_nth_uplink():
    sensor, heard = compact(listen_every=3), []
    for value in range(6):
        feed(sensor, value)
        (bundle,) = said(sensor)
        heard.append(sensor.listening)
        sensor.expire(sensor.timer)
        assert bundle.box == (Line((value - 1.0,)) if value else None)
    assert (heard, sensor.retries, sensor.timer) == ([False, False, True] * 2, 0, math.inf)


def test_unanswered_events_that_find_the_radio_busy_share_the_next_message():
    sensor = compact(listen_every=16)
    feed(sensor, 0)
    sensor.outbox.clear()
    sensor.transmitted(2.5)
    feed(sensor, 5, 10)
    assert (sensor.outbox, sensor.timer) == ([], 2.5)
    sensor.expire(2.5)
    assert values(said(sensor)) == [[5, 10]]


def test_a_sample_that_lacks_a_channel_is_judged_in_the_others():
    sensor = compact(scales=(wire_v2.TENTHS,) * 2)
    sensor.sample((1.0, 2.0), 0.0)
    said(sensor)
    sensor.receive(Ack(1), 0.0)
    for sample in [(1.2, math.nan), (math.nan, 3.04)]:
        sensor.sample(sample, 0.0)
    event = Report(Cause.EVENT, 1, 2, (Gap(0, 1, False, 0b10),), (math.nan, 3.0))
    assert repr(said(sensor)) == repr([event])
    sensor.receive(Ack(3), 0.0)
    sensor.sample((1.5, 3.5), 0.0)
    assert not sensor.outbox


def test_a_part_that_comes_after_the_time_out_is_answered():
    sensor = Sensor(wire_v2.hello(), live=False, buffer=8, timeout=1.0)
    said(sensor)
    sensor.expire(1.0)
    sensor.receive(More(1), 1.3)
    assert said(sensor) == [More(1)] and sensor.listening
