"""What services export: their tables, JSON and JSON Lines."""

import contextlib
import gzip
import json
from datetime import UTC, datetime

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hushnet.errors import InputError

UNIX = [1_743_278_400 + 60 * k for k in range(20)]
ISO = [f"{datetime.fromtimestamp(time, UTC):%FT%TZ}" for time in UNIX]
VALUES = [20 + k / 8 for k in range(20)]
ROWS = list(zip(UNIX, ISO, VALUES, strict=True))


def each(form):
    return "".join(form.format(s=s, t=t, y=y) + "\n" for s, t, y in ROWS)


def flux(field, result="_result", tag="", value="{y}"):
    return (
        f"#group,false,false,true,false,false,true{tag and ',true'}\n"
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,double,string"
        f"{tag and ',string'}\n"
        f"#default,{result},,,,,{tag and ','}\n"
        f",result,table,_start,_time,_value,_field{tag and ',' + tag}\n"
        + each(f",,0,{ISO[0]},{{t}},{value},{field}{tag and ',x'}")
        + "\n"
    )


def history(entity, shift):
    first, *rest = [{"state": str(y + shift), "last_changed": t} for _, t, y in ROWS]
    return [{"entity_id": entity, "attributes": {"unit_of_measurement": "°C"}} | first, *rest]


def influx_series(room, shift):
    values = [[t, y + shift] for _, t, y in ROWS]
    return {"name": "env", "tags": {"room": room}, "columns": ["time", "y"], "values": values}


def uplink(device, time, y):
    gateways = [{"gateway_ids": {"gateway_id": f"g{y % 0.25}"}, "rssi": -90, "time": time}]
    message = {"decoded_payload": {"y": y, "y_max": 99}, "rx_metadata": gateways}
    ids = {"device_id": device}
    return {"result": {"end_device_ids": ids, "received_at": time, "uplink_message": message}}


def json_lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def frame(series, **schema):
    fields = [{"name": "Time"}, *({"name": "y", "labels": labels} for labels, _ in series)]
    values = [UNIX, *([y + shift for y in VALUES] for _, shift in series)]
    return {"schema": schema | {"fields": fields}, "data": {"values": values}}


def senml(name):
    first, *rest = [{"n": "y", "t": s - UNIX[0], "v": y - 20} for s, _, y in ROWS]
    del first["t"]
    return [{"bn": name, "bt": UNIX[0], "bv": 20, "bu": "Cel"} | first, *rest]


THINGSPEAK = {
    "channel": {"id": 9, "field1": "Light", "field2": "Warmth", "created_at": ISO[0]},
    "feeds": [
        {"created_at": t, "entry_id": s, "field1": None, "field2": str(y)} for s, t, y in ROWS
    ],
}
ONE_SERIES = {
    "influx": (flux("temp"), "_value"),
    "influx 1": ("name,tags,time,y\n" + each("env,,{s}000000000,{y}"), "y"),
    "influx 1 shell": ("name: env\ntime  y\n----  -\n" + each("{s}000000000 {y}"), "y"),
    "influx points": ("# DML\n" + each('env,room=a\\ b y={y},n=3i,s="a, b" {s}000000000'), "y"),
    "grafana": ('sep=,\n"Time","y {a=1}"\n' + each("{t},{y} °C"), "y"),
    "grafana raw": ('"Time","y"\n' + each("{s}000,{y}"), "y"),
    "thingspeak": (
        "created_at,entry_id,field1\n" + each("{t},{s},{y}").replace("Z", " UTC"),
        "field1",
    ),
    "thingspeak json": (json.dumps(THINGSPEAK), "field2"),
    "thingspeak by title": (json.dumps(THINGSPEAK, indent=1), "warmth"),
    "records": (json.dumps([{"ts": s, "a": {"y": y}} for s, _, y in ROWS], indent=2), "y"),
    "records run together": (each('{{\n"ts": {s},\n"y": {y}\n}}'), "y"),
    "pairs": (json.dumps([[t, y] for _, t, y in ROWS]), "2"),
    "lines of pairs": (each("[{s}, {y}]"), "2"),
    "columns": (json.dumps({"lat": 1, "hourly": {"time": ISO, "y": VALUES}}), "y"),
    "by row": (json.dumps({"time": dict(enumerate(ISO)), "y": dict(enumerate(VALUES))}), "y"),
    "by time": (json.dumps({t: {"y": y} for _, t, y in ROWS}), "y"),
    "named items": (each('{{"t": {s}, "e": [{{"n": "y", "v": {y}}}]}}'), "y.v"),
    "value by time": (json.dumps({t: y for _, t, y in ROWS}), "value"),
    "split": (json.dumps({"columns": ["y"], "index": ISO, "data": [[y] for y in VALUES]}), "y"),
    "with units": (json.dumps({"units": {"y": "°C"}, "hourly": {"time": ISO, "y": VALUES}}), "y"),
    "grafana frame": (
        json.dumps(
            {
                "schema": {"fields": [{"name": "Time"}, {"name": "y"}]},
                "data": {"values": [UNIX, VALUES]},
            }
        ),
        "y",
    ),
    "grafana labels": (json.dumps(frame([({"room": "a"}, 0), ({"room": "b"}, 9)])), "room=a"),
    "names twice": (
        json.dumps({"columns": ["time", "y", "y"], "data": [[t, y, 0] for _, t, y in ROWS]}),
        "2",
    ),
    "senml": (json.dumps(senml("a:")), "v"),
    "senml packs": (
        json_lines([{"bt": s, "n": "rh", "v": 50}, {"n": "y", "v": y}] for s, _, y in ROWS),
        "y",
    ),
    "quoted": (json_lines({"t": s, "payload": json.dumps({"y": y})} for s, _, y in ROWS), "y"),
    "batches": (
        json_lines(
            {"time": ISO[n + 4], "samples": [{"ts": s, "y": y} for s, _, y in ROWS[n : n + 5]]}
            for n in range(0, 20, 5)
        ),
        "y",
    ),
    "influx by field": (flux("temp") + flux("door", tag="host", value="open"), "temp"),
    "cut lines": (json_lines(uplink("a", t, y) for _, t, y in ROWS) + '{"result": {"e', "y"),
}
SEVERAL = {
    "influx fields": (flux("temp") + flux("door", tag="host", value="open"), "_value"),
    "influx results": (flux("temp", "mean") + flux("temp", "max", value="1{y}"), "_value"),
    "influx 1": (
        "".join(f"name,tags,time,y\n{each(f'env,room={n},{{s}},{n}{{y}}')}" for n in (0, 1)),
        "y",
    ),
    "influx 1 json": (
        json.dumps({"results": [{"series": [influx_series("a", 0), influx_series("b", 9)]}]}),
        "y",
    ),
    "influx points": (each("env,room=a y={y} {s}") + each("env,room=b y=1{y} {s}"), "y"),
    "grafana frames": (json.dumps([frame([({}, n)], name=f"s{n}") for n in (0, 9)]), "y"),
    "senml": (json.dumps(senml("a:") + senml("b:")), "v"),
    "grafana rows": ("Series;Time;Value\n" + each("a;{t};{y}") + each("b;{t};1{y}"), "Value"),
    "home assistant": (
        "entity_id,state,last_changed\n"
        + each("light.a,on,{t}")[:99].rpartition("\n")[0]
        + "\n"
        + each("sensor.b,{y},{t}"),
        "state",
    ),
    "home assistant json": (json.dumps([history("sensor.a", 0), history("sensor.b", 9)]), "state"),
    "things stack": (
        json_lines(uplink(d, t, y + 9 * n) for _, t, y in ROWS for n, d in enumerate("ab")),
        "y",
    ),
}


def assert_is_the_series(log):
    assert (log.values.ravel().tolist(), log.sample_time) == (VALUES, 60)
    assert log.times[0] == datetime.fromtimestamp(UNIX[0], UTC)


@pytest.mark.parametrize("name", ONE_SERIES)
def test_exports_however_they_are_saved(read, name):
    text, column = ONE_SERIES[name]
    assert_is_the_series(read(text, column))
    assert_is_the_series(read(gzip.compress(text.replace("\n", "\r\n").encode("utf-16")), column))


@pytest.mark.parametrize("name", SEVERAL)
def test_exports_of_several_series(follow, name):
    assert_is_the_series(follow("mixes series", *SEVERAL[name]))


def test_a_device_that_joins_again_is_one_series(read):
    records = ({"time": t, "devAddr": f"26a{y > 21:d}", "y": y} for _, t, y in ROWS)
    assert_is_the_series(read(json_lines(records), "y"))


def test_an_unknown_series_is_answered_with_those_in_the_file(read):
    with pytest.raises(InputError, match=r"'entity_id' holds 'sensor\.b', 'light\.a'"):
        read(SEVERAL["home assistant"][0], "sensor")


def test_errors_in_json_name_the_line(read):
    text = json.dumps([{"t": t, "y": y} for _, t, y in ROWS], indent=1)
    with pytest.raises(InputError, match="line 8: this is not valid JSON"):
        read(text.replace("20.125", "20.1.25"), "y")
    with pytest.raises(InputError, match="line 2: 'x0' in 'y' is not a number"):
        read(text.replace("20.", '"x0", "z": 0.'), "y")
    with pytest.raises(InputError, match="holds no records"):
        read('{"channel": {"id": 9}, "feeds": []}')


@pytest.mark.parametrize("opening", ["[", '{"a":', '{"y": 1}\n{"a":['])
def test_deep_nesting_meets_the_limit(read, opening):
    with pytest.raises(InputError, match="limit of 32 levels"):
        read(opening + opening.rpartition("\n")[2] * 100_000)


def test_json_that_would_lose_readings_or_times_stops(read):
    renamed = json_lines({"t": s, "y" if y < 21 else "y_f": y} for s, _, y in ROWS)
    with pytest.raises(InputError, match="line 9: the fields change"):
        read(renamed, "y")
    assert "left out 12 rows" in read(renamed.replace("y_f", "other"), "y").warnings[0]
    with pytest.raises(InputError, match="'time' is shorter than 'y'"):
        read(json.dumps({"time": ISO[1:], "y": VALUES}), "y")


def test_fields_that_follow_one_another_keep_their_order(read):
    log = read(each("env x=1{y} {s}") + each("env y={y} {s}"), "y")
    assert_is_the_series(log)
    assert not log.warnings


def test_json_is_measured_before_it_is_parsed(read):
    with pytest.raises(InputError, match="4,000,000 objects"):
        read("[" + "{}" * 4_000_000)
    with pytest.raises(InputError, match="2,000 fields"):
        read(json.dumps(dict.fromkeys(range(2001), 1) | {"rows": [[]]}))


def test_a_time_in_brackets_is_not_json(read):
    log = read("[2024-05-14 10:00:00],1.5\n[2024-05-14 10:01:00],2.5\n", "2")
    assert (log.values.tolist(), log.sample_time) == ([[1.5], [2.5]], 60)


KEYS = st.sampled_from(["y", "time", "columns", "values", "feeds", "channel", "entity_id", ""])
JSON = st.recursive(
    st.sampled_from([None, True, 1, 2.5, 1e300, "a", "\ud800", *ISO[:3]]),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=4),
)


@settings(
    derandomize=True,
    deadline=None,
    max_examples=80,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(JSON, st.booleans())
def test_any_json_is_read_or_refused(read, value, hold):
    with contextlib.suppress(InputError):
        assert len(read(json.dumps(value), hold=hold).values)
