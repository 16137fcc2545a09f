"""One writer to a folder."""

import errno
import fcntl
import os
import stat
from pathlib import Path

import pytest

import hushnet
from hushnet.reports import write_report
from hushnet.runs.audience import NOBODY
from hushnet.runs.with_baseline import add_baseline
from hushnet.storage.locks import FolderLock, claiming, keeping_claims
from released.stored_files import INPUTS

SMALL = {"steps": 20, "filter.particles": 20}


def is_locked(folder):
    try:
        FolderLock(folder).release()
    except hushnet.InputError as error:
        assert f"another hushnet is writing to {folder};" in str(error)
        return True
    return False


def no_links(*_):
    raise OSError(errno.EPERM, "Operation not permitted")


@pytest.mark.parametrize(
    "work",
    [
        lambda out: hushnet.run("ungm", SMALL, out=out),
        lambda out: hushnet.compare("ungm", SMALL, out=out),
        lambda out: hushnet.sweep("ungm", {}, SMALL, out=out),
        pytest.param(
            lambda out: hushnet.advise(INPUTS / "site.csv", "Temp", 0.2, missing=-9999, out=out),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["run", "compare", "sweep", "advise"],
)
def test_no_kind_of_result_enters_a_locked_folder(released, content, work):
    folder = released("run")
    with claiming(folder):
        before = content(folder)
        with pytest.raises(hushnet.InputError, match="another hushnet"):
            work(folder)
        assert content(folder) == before


def test_a_comparison_holds_its_lock_while_it_works(tmp_path, monkeypatch):
    def second_command(*_, **__):
        hushnet.run("ungm", SMALL, out=tmp_path)

    monkeypatch.setattr("hushnet.studies.compare.study.run_contenders", second_command)
    with pytest.raises(hushnet.InputError, match="another hushnet"):
        hushnet.compare("ungm", SMALL, out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_lock_is_one_that_nfs_grants(tmp_path, monkeypatch):
    flock = fcntl.flock

    def as_on_nfs(descriptor, operation):
        writable = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE != os.O_RDONLY
        if not (writable and stat.S_ISREG(os.fstat(descriptor).st_mode)):
            raise OSError(errno.EBADF, "Bad file descriptor")
        flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    with claiming(tmp_path):
        assert is_locked(tmp_path)
    assert not is_locked(tmp_path)


def test_a_lock_that_is_released_while_another_opens_it_still_has_one_holder(tmp_path, monkeypatch):
    first, flock = FolderLock(tmp_path), fcntl.flock

    def just_after_the_release(*arguments):
        first.release()
        flock(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(fcntl, "flock", just_after_the_release)
        second = FolderLock(tmp_path)
    assert is_locked(tmp_path)
    second.release()


def test_a_command_keeps_its_folder_to_its_end(tmp_path):
    with keeping_claims():
        hushnet.run("ungm", SMALL, out=tmp_path)
        assert is_locked(tmp_path)
    assert not is_locked(tmp_path)


@pytest.mark.parametrize(("link", "open_files"), [(os.link, 0), (no_links, 50)])
def test_many_folders_share_one_open_file(tmp_path, monkeypatch, link, open_files):
    monkeypatch.setattr(os, "link", link)
    folders = [tmp_path / str(n) for n in range(50)]
    with claiming(tmp_path) as root:
        before = len(os.listdir("/dev/fd"))
        locks = [FolderLock(folder, root) for folder in folders]
        assert len(os.listdir("/dev/fd")) - before == open_files
        for lock in locks[1:]:
            lock.release()
        assert [folder for folder in folders if is_locked(folder)] == folders[:1]
        locks[0].release()
        assert is_locked(tmp_path)


def test_the_locks_of_a_killed_observer_tie_no_folder_to_another(tmp_path):
    (tmp_path / ".lock").touch()
    for name in "abc":
        (tmp_path / name).mkdir()
        os.link(tmp_path / ".lock", tmp_path / name / ".lock")
    with claiming(tmp_path / "a"), claiming(tmp_path) as root:
        assert not is_locked(tmp_path / "b")
        FolderLock(tmp_path / "c", root)
        assert is_locked(tmp_path / "c")
        with pytest.raises(hushnet.InputError, match="another hushnet"):
            FolderLock(tmp_path / "a", root)


@pytest.mark.parametrize("name", ["baseline.json", "close-up.svg", "report.html"])
@pytest.mark.slow
def test_two_reports_of_one_folder_do_not_share_a_draft(released, monkeypatch, name):
    def report():
        add_baseline(folder, NOBODY)
        write_report(folder)

    def overtaken(draft, path):
        if path.name == name:
            monkeypatch.undo()
            report()
        return replace(draft, path)

    folder, replace = released("run"), Path.replace
    monkeypatch.setattr(Path, "replace", overtaken)
    report()
    assert Path.replace is replace and not list(folder.rglob("*.draft"))
