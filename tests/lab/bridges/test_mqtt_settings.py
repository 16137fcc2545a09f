"""The dialects' messages and the options of `hushnet bridge mqtt`, with no broker."""

import json
import sys

import pytest
from paho.mqtt.client import topic_matches_sub

from hushnet.cli import main
from hushnet.service.bridges.broker import PASSWORD, USERNAME, find_broker
from hushnet.service.bridges.mqtt import choose_dialect
from lorawan import NETWORKS

NOON = 1_800_014_400.25  # 2027-01-15T12:00:00.25Z
lorawan = pytest.mark.parametrize("name", NETWORKS)


@lorawan
@pytest.mark.parametrize("counter", [0, 9])
def test_an_uplink_is_named_by_its_topic_and_not_its_body(name, counter):
    dialect, network = choose_dialect(name), NETWORKS[name]()
    topic, body = network.uplink(b"\xfb\xff", counter, NOON)
    assert topic_matches_sub(dialect.uplinks, topic)
    assert not topic_matches_sub(dialect.uplinks, network.commands)
    assert dialect.read(topic, body) == (network.name, b"\xfb\xff", network.route, NOON, counter)


@lorawan
@pytest.mark.parametrize(("payload", "port"), [(b"", 0), (b"", 7), (b"\x88\x80", 1)])
def test_mac_commands_and_other_ports_are_skipped(name, payload, port):
    dialect = choose_dialect(name, f_port=7)
    assert dialect.read(*NETWORKS[name]().uplink(payload, 1, NOON, port)) is None


@lorawan
@pytest.mark.parametrize("spoilt", [b'"!!"', b"5", b"[1]", b"", b"\xff"])
def test_a_body_of_another_shape_is_a_value_error(name, spoilt):
    topic, body = NETWORKS[name]().uplink(b"abc", 1, NOON)
    for bad in (body.replace(b'"YWJj"', spoilt), spoilt):
        with pytest.raises(ValueError):
            choose_dialect(name).read(topic, bad)


def test_downlinks_have_the_documented_shapes():
    topic, body = choose_dialect("chirpstack").downlink("application/a/device/0102", b"J", NOON)
    assert topic == "application/a/device/0102/command/down"
    assert json.loads(body) == {
        "devEui": "0102",
        "confirmed": False,
        "fPort": 1,
        "data": "Sg==",
        "expiresAt": "2027-01-15T12:00:00.250000Z",
    }
    topic, body = choose_dialect("tts", f_port=9).downlink("v3/a/devices/d", b"J", NOON)
    assert topic == "v3/a/devices/d/down/replace"
    item = {"f_port": 9, "frm_payload": "Sg==", "priority": "NORMAL"}
    assert json.loads(body) == {"downlinks": [item]}


def test_a_prefix_or_an_application_narrows_the_subscription():
    plain = choose_dialect("plain", prefix="farm/north")
    assert plain.uplinks == "farm/north/+/up"
    heard = plain.read("farm/north/up/up", b"x")
    assert (heard.name, plain.downlink(heard.route, b"y", 0)) == (
        "up",
        ("farm/north/up/down", b"y"),
    )
    assert choose_dialect("tts", application="a@ttn").uplinks == "v3/a@ttn/devices/+/up"


def test_the_login_comes_from_a_file_or_else_the_environment(tmp_path, monkeypatch):
    monkeypatch.setenv(USERNAME, "outer")
    monkeypatch.setenv(PASSWORD, "hush")
    (tmp_path / "login").write_bytes(b"inner\r\n two words \r\n")
    outer, inner = find_broker("mqtts://[::1]"), find_broker("mqtt://localhost", tmp_path / "login")
    assert (outer.port, outer.username, outer.password) == (8883, "outer", b"hush")
    assert (inner.port, inner.username, inner.password) == (1883, "inner", b" two words ")
    assert "hush" not in repr(outer)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("mqtt://me:s3cret@127.0.0.1:1", "HUSHNET_MQTT_PASSWORD"),
        ("127.0.0.1:1", "like mqtt://HOST"),
        ("mqtt://127.0.0.1:s3cret", "like mqtt://HOST"),
        ("mqtt://127.0.0.1:1?password=s3cret", "like mqtt://HOST"),
        ("mqtt://127.0.0.1:1 --ca file", "mqtts://"),
        ("mqtts://127.0.0.1:1 --ca file", "--ca needs certificates in PEM"),
        ("mqtts://127.0.0.1:1 --cert absent", "--cert needs"),
        ("mqtt://127.0.0.1:1 --login file", "file must have two lines"),
        ("mqtt://127.0.0.1:1 --login absent", "cannot read the login in absent"),
        ("mqtt://127.0.0.1:1 --dialect ttn", "plain, chirpstack, tts"),
        ("mqtt://127.0.0.1:1 --prefix a/#", "cannot be part of a topic"),
        ("mqtt://127.0.0.1:1 --f-port 2", "no use for --f-port"),
        ("mqtt://127.0.0.1:1 --dialect tts --estimates http://127.0.0.1:1", "second bridge"),
        ("mqtt://127.0.0.1:1 --estimates 127.0.0.1:1", "--estimates needs a URL"),
        ("mqtt://127.0.0.1:1 --places new", "--estimates has come"),
        ("mqtt://127.0.0.1:1 --estimates http://127.0.0.1:1 --places file", "file, line 1 is not"),
        ("mqtt://127.0.0.1:1 --estimates http://127.0.0.1:1 --places .", "no plain file"),
        ("mqtt://127.0.0.1:1 --estimates http://127.0.0.1:1 --places a/b", "can be written"),
        ("mqtt://127.0.0.1:1 --keys absent", "hushnet keys"),
        ("mqtt://127.0.0.1:1 --connect 5555", "not an address"),
    ],
)
def test_bad_options_are_explained_and_show_no_password(
    tmp_path, monkeypatch, capsys, arguments, said
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (tmp_path / "file").write_text("s3cret\n")
    command = f"hushnet bridge mqtt --connect tcp://127.0.0.1:1 {arguments}"
    monkeypatch.setattr(sys, "argv", command.split())
    with pytest.raises(SystemExit, match="2"):
        main()
    error = capsys.readouterr().err
    assert said in error and "s3cret" not in error
