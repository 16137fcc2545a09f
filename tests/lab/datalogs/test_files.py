"""Encodings, workbooks, limits and options."""

import bz2
import gzip
import io
import subprocess
import sys
from datetime import datetime, time

import openpyxl
import pytest
from pydantic import ValidationError

from hushnet.datalogs import limits
from hushnet.datalogs.options import ReadOptions
from hushnet.datalogs.reader import read_log
from hushnet.errors import InputError

PACKED = gzip.compress(b"y\n1\n", mtime=0)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(read, encoding, line_end):
    log = read(line_end.join(["Größe °C", "1.5", "2.5", ""]).encode(encoding))
    assert (log.names, log.values.tolist()) == (["Größe °C"], [[1.5], [2.5]])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1251", "Номер измерения;Температура воздуха"), ("cp932", "データ番号;室内の温度")],
)
def test_other_scripts_are_recognised(read, encoding, names):
    log = read(f"{names}\n1;1.5\n2;2.5\n".encode(encoding), "2")
    assert log.names == names.split(";")[1:]


def test_a_stated_encoding_is_used(read):
    assert read("T °C\n1\n2\n".encode("cp437"), encoding="cp437").names == ["T °C"]


def test_padding_and_a_cut_character_are_ignored(read):
    assert read(b"y\n1\n2\n\0\0\0\x1a\xc2").values.tolist() == [[1], [2]]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"", {}, "empty"),
        (b"time,temp\n", {}, "no rows of numbers"),
        (b"y\n1\n\xb0\n2\n", {"encoding": "utf-8"}, "line 3.*--encoding"),
        (b"y\n1\n", {"encoding": "klingon"}, "no known encoding"),
        (b"y\n1\n", {"encoding": "hex"}, "no known encoding"),
        (gzip.compress(PACKED, mtime=0), {}, "Unpack"),
        (PACKED[:-6], {}, "damaged or cut off"),
        (bz2.compress(b"y\n1\n"), {}, "Unpack"),
        (b"\xd0\xcf\x11\xe0", {}, "Save it as xlsx"),
        (b"PK\x03\x04broken", {}, "no readable xlsx"),
        (bytes(range(256)) * 4, {}, "not text"),
    ],
)
def test_unreadable_files(read, content, options, message):
    with pytest.raises(InputError, match=rf"site\.csv.*{message}"):
        read(content, **options)


def test_gzip_is_unpacked_up_to_the_limit(read, monkeypatch):
    assert read(PACKED + gzip.compress(b"2\n")).values.tolist() == [[1], [2]]
    monkeypatch.setattr(limits, "MAX_FILE_MB", 1)
    with pytest.raises(InputError, match="unpacked, the file exceeds the limit of 1 MB"):
        read(gzip.compress(b"1\n" * 2**20))


def test_absent_file_and_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            read_log(path, [])


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_FILE_MB", "y\n1\n"),
        ("MAX_ROWS", "y\n1\n"),
        ("MAX_COLUMNS", "y\n1\n"),
        ("MAX_STEPS", "time_s,y\n0,1\n5,2\n"),
        ("MAX_HEADERS", "a,b\n1,2\nb,a\n3,4\n"),
        ("MAX_CELLS", "a,b\n1,2\nb,a\n3,4\n"),
        ("MAX_CELLS", '[{"y": 1}]'),
        ("MAX_COLUMNS", '[{"y": 1}]'),
        ("MAX_ROWS", '[{"y": 1}]'),
        ("MAX_ROWS", None),
        ("MAX_UNPACKED_MB", None),
        ("MAX_CELLS", None),
    ],
)
def test_limits_are_enforced(read, monkeypatch, limit, content):
    monkeypatch.setattr(limits, limit, 0)
    with pytest.raises(InputError, match="limit"):
        read(content or workbook(data=[["y"], [1]]))


def test_workbook_with_title_dates_and_times(read):
    rows = [[None, datetime(2024, 3, 1), time(0, 10 * k), k + 0.125] for k in (0, 1, 3)]
    log = read(workbook(about=[["Notes"]], data=[["Site 1"], [], [None, "Day", "At", "T"], *rows]))
    assert str(log.values.ravel().tolist()) == "[0.125, 1.125, nan, 3.125]"
    assert (log.sample_time, log.times[-1]) == (600, datetime(2024, 3, 1, 0, 30))


def test_several_sheets_need_a_choice(read):
    book = workbook(north=[["y"], [1], [None], [3]], south=[["y"], [2]])
    with pytest.raises(InputError, match=r"'north', 'south'.*--sheet"):
        read(book)
    with pytest.raises(InputError, match="no sheet is named 'east'"):
        read(book, sheet="east")
    assert str(read(book, sheet="NORTH").values.ravel().tolist()) == "[1.0, nan, 3.0]"


def test_options_are_described_and_checked():
    assert all(field.description for field in ReadOptions.model_fields.values())
    assert ReadOptions(missing=-999).missing == ReadOptions(missing=[-999]).missing == (-999,)
    for wrong in ({"separator": ";;"}, {"decimals": ","}, {"header_line": -1}):
        with pytest.raises(ValidationError):
            ReadOptions(**wrong)
    for wrong in ({"where": "a"}, {"where": ["a=1", "a=2"]}, {"wrap": -1}, {"wrap": "nan"}):
        with pytest.raises(ValidationError):
            ReadOptions(**wrong)


def test_options_import_without_numpy():
    code = "import sys, hushnet.datalogs.options; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0
