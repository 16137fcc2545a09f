"""A hub with run folders, and a compact sensor that is named by its bridge or talks nonsense."""

import random
from dataclasses import replace

import pytest

from hushnet.scenario.experiment import Experiment
from hushnet.service.folders import RunFolders
from hushnet_observer.serving.hub import Hub
from hushnet_protocol.formats.compact.codec import CompactCodec
from hushnet_protocol.messages import Cause, Gap, Refusal, Report, Welcome
from wire_v2 import as_uplink, event, hello

TWO_CHANNELS = {"name": "linear", "A": 0.9, "C": [[1.0], [2.0]]}


class BareSensor:
    def __init__(self, root, address=b"a", rule="send-on-delta", **link):
        scenario = {"model": TWO_CHANNELS, "filter": {"particles": 8}, "trigger": {"rule": rule}}
        experiment = Experiment.load(scenario | {"link": {"format": "compact", **link}})
        self.hub = Hub(RunFolders(experiment, root, lambda _: None), lambda: 0.0, lambda _: True)
        self.address, self.codec = address, CompactCodec()

    def put(self, frame):
        self.hub.deliver(self.address, frame, None)
        while self.hub.wake_at <= 0:
            self.hub.work()
        answers, self.hub.outgoing = self.hub.outgoing, []
        return [self.codec.decode_downlink(each.payload) for each in answers]

    def say(self, message):
        return [answer for frame in self.codec.send(message, 0.0) for answer in self.put(frame)]


@pytest.mark.parametrize("own_name", ["", "cellar"])
def test_a_routing_id_names_the_sensor(tmp_path, own_name):
    sensor = BareSensor(tmp_path, b"name:attic")
    assert isinstance(*sensor.say(hello(name=own_name)), Welcome)
    assert list(sensor.hub.roster.members) == ["attic"]


@pytest.mark.parametrize("address", [b"a", b"name:", b"name:../up"])
def test_a_sensor_with_no_valid_name_is_refused(tmp_path, address):
    sensor = BareSensor(tmp_path, address)
    assert isinstance(*sensor.say(hello(name="")), Refusal)
    assert not sensor.hub.roster.members


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "link"),
    [
        ("innovation", {}),
        ("innovation", {"strategy": "periodic-downlink"}),
        ("send-on-delta", {"acknowledge": False}),
        ("trend", {"max_delay": 9.0}),
        ("dbp", {"acknowledge": False}),
        ("periodic", {"acknowledge": False}),
    ],
)
def test_damaged_reports_are_applied_or_refused_and_the_hub_goes_on(tmp_path, rule, link):
    sensor, dice = BareSensor(tmp_path, rule=rule, **link), random.Random(0)
    (welcome,) = sensor.say(hello())
    session, refusals = sensor.hub.roster.members["attic"].session, 0
    for _ in range(300):
        first, terms = session.next_step, welcome.rules
        gaps = dice.choice([(), (Gap(0, 2, False),), (Gap(0, 1, False, 1),)])
        cause, value = dice.choice([Cause.EVENT, Cause.FORCED]), dice.choice([0.0, 3.0, 1e300])
        report = event(terms, first, 1 + 2 * bool(gaps), value, cause, gaps)
        heartbeat = Report(Cause.HEARTBEAT, report.end, 2)
        frame = bytearray(sensor.codec.encode(as_uplink(terms, report, heartbeat)))
        frame[dice.randrange(len(frame))] ^= 1 << dice.randrange(8)
        refusals += any(isinstance(each, Refusal) for each in sensor.put(bytes(frame)))
        if session.closed:
            sensor.say(replace(hello(), token=first))
            session = sensor.hub.roster.members["attic"].session
    assert 0 < refusals < 300
    assert sensor.hub.roster.members["attic"].session is session


def test_a_sensor_whose_first_report_may_wait_is_not_overdue(tmp_path):
    sensor = BareSensor(tmp_path, max_delay=60)
    sensor.say(hello(name="attic"))
    session = sensor.hub.roster.members["attic"].session
    assert not session.is_overdue(59.0) and session.is_overdue(65.0)
