"""A command that writes one file harms no other, and can be repeated over its own."""

import errno
import os

import pytest
from typer.testing import CliRunner

from hushnet import InputError, RunError
from hushnet.cli import app
from hushnet.storage.keys import load_access
from hushnet.testing.conformance.sample_files import write_main_samples
from hushnet_protocol.messages import Policy
from hushnet_sensor.keys import KeysError, load_keys
from released.stored_files import INPUTS

SAMPLES = ("samples", "ungm", "--set=steps=30", "--out")
FROM_LOG = ("samples", "random-walk", "--set=source.file=log.txt", "--set=sample_time=1")


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=["samples", "particles", "example-log", "conformance"])
def write(request, released):
    run = released("run")
    return {
        "samples": lambda path: invoke(*SAMPLES, path),
        "particles": lambda path: invoke("particles", run, "--step=1", "--out", path),
        "example-log": lambda path: invoke("example-log", path),
        "conformance": lambda path: write_main_samples(path, 1, Policy.STREAMED, compact=False),
    }[request.param]


@pytest.mark.parametrize("text", ["mine", "20.5\n21.25\n", "1.5 | 1.25\n", "k,weight\n"])
def test_a_users_file_stays(write, tmp_path, content, text):
    (tmp_path / "mine").write_text(text)
    before = content(tmp_path)
    with pytest.raises(InputError, match="mine exists"):
        write(tmp_path / "mine")
    assert content(tmp_path) == before


@pytest.mark.parametrize("name", ["steps.csv", "summary.json", "checkpoint.msgpack", "", "no/file"])
def test_a_results_own_files_and_bad_places_are_refused(write, tmp_path, content, name):
    before = content(tmp_path)
    with pytest.raises(InputError, match=str(tmp_path / "run" / name)):
        write(tmp_path / "run" / name)
    assert content(tmp_path) == before


def test_a_command_repeats_over_its_whole_or_partial_output(write, tmp_path):
    path, link = tmp_path / "output", tmp_path / "link"
    write(path)
    whole = path.read_bytes()
    link.symlink_to(path)
    path.chmod(0o600)
    for size in (len(whole), len(whole) // 2, 0):
        os.truncate(path, size)
        write(link)
        assert path.read_bytes() == whole
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o600


def test_a_failed_write_leaves_no_part_of_a_file(write, tmp_path, content, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = content(tmp_path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match="make room"):
        write(tmp_path / "output")
    assert content(tmp_path) == before


def test_output_of_other_options_and_of_the_first_release_is_replaced(tmp_path, released):
    path, run = tmp_path / "output", released("run")
    for old in (INPUTS / "samples.txt").read_bytes(), (INPUTS / "samples.txt").read_bytes()[:500]:
        path.write_bytes(old)
        invoke(*SAMPLES, path, "--set=seed=7")
        assert path.read_text() == invoke(*SAMPLES[:-1], "--set=seed=7")
    invoke("particles", run, "--step=2")
    assert (run / "particles.csv").read_text().splitlines()[1].startswith("2,")
    for channels in (2, 1):
        write_main_samples(tmp_path / "known", channels, Policy.STREAMED, compact=False)
    assert len((tmp_path / "known").read_text().splitlines()[0].split()) == 1


def test_a_logs_samples_may_grow_and_shrink_but_never_replace_the_log(tmp_path):
    log = "".join(f"{k}.5\n" for k in range(9))
    (tmp_path / "log.txt").write_text(log)
    for steps in (5, 9, 3):
        invoke(*FROM_LOG, f"--set=steps={steps}", "--out=output")
        assert (tmp_path / "output").read_text() == log[: 4 * steps]
    os.link(tmp_path / "log.txt", tmp_path / "twin")
    for name in ("log.txt", "twin"):
        with pytest.raises(InputError, match="is an input"):
            invoke(*FROM_LOG, "--set=steps=3", "--out", name)
    assert (tmp_path / "log.txt").read_text() == log


def test_samples_go_into_a_named_pipe(tmp_path):
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as pipe:
        invoke(*SAMPLES, "pipe")
        assert pipe.read() == invoke(*SAMPLES[:-1])
    assert (tmp_path / "pipe").is_fifo()


@pytest.mark.parametrize("moved", ["observer", "attic"])
def test_a_public_key_whose_secret_is_elsewhere_is_kept(tmp_path, content, moved):
    invoke("keys", "attic")
    (tmp_path / f"keys/{moved}.key_secret").unlink()
    before = content(tmp_path)
    assert f"The secret key of {moved} is not here" in invoke("keys", "attic", "cellar")
    assert content(tmp_path).items() > before.items()
    assert not (tmp_path / f"keys/{moved}.key_secret").exists()


def test_keys_repeats_and_restores_the_observers_public_key(tmp_path, content):
    invoke("keys")
    before, keys = content(tmp_path), load_keys(tmp_path / "keys", "any")
    assert invoke("keys") == "keys has these keys already\n" and content(tmp_path) == before
    (tmp_path / "keys/observer.key").unlink()
    invoke("keys")
    assert load_keys(tmp_path / "keys", "any") == keys


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: "",
        lambda text: text[:-12],
        lambda text: text[: text.rindex("-key =") + 4],
        lambda text: text[: text.rindex("-key =") + 6],
    ],
    ids=["empty", "short", "no sign", "no value"],
)
@pytest.mark.parametrize(
    "name", ["observer.key_secret", "allowed/sensor.key", "sensor.key_secret", "observer.key"]
)
def test_a_damaged_key_file_is_named(tmp_path, name, damage):
    invoke("keys")
    path = tmp_path / "keys" / name
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=f"keys/{name}.* restore it"):
        invoke("keys")
    with pytest.raises((InputError, KeysError), match=f"keys/{name}.* restore it"):
        load_access(tmp_path / "keys")
        load_keys(tmp_path / "keys", "any")
