"""From a path to the text of a log, or to the cells of a workbook."""

import codecs
import gzip
import io
import re
import warnings
import zipfile
import zlib
from datetime import datetime, time, timedelta
from typing import Any

from hushnet.datalogs import limits
from hushnet.datalogs.cells import holds_data, spread
from hushnet.datalogs.request import Request, listing, quote, where
from hushnet.errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GZIP = b"\x1f\x8b"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as xlsx or CSV",
    **dict.fromkeys(
        (_GZIP, b"BZh91AY", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"),
        "compressed twice, or not with gzip. Unpack it first",
    ),
    b"%PDF": "a PDF document. Export the log as CSV or xlsx",
}
# Padding, end-of-file and byte-order marks, and a serial terminal's colours.
_INVISIBLE = re.compile(r"[\x00\x1a\ufeff\u200b]|\x1b\[[\d;]*m")


def load(request: Request) -> bytes:
    try:
        with request.path.open("rb") as file:
            data = file.read(limits.MAX_FILE_MB * 2**20 + 1)
    except OSError as error:
        raise request.error(f"cannot be read: {error.strerror}.") from None
    if len(data) > limits.MAX_FILE_MB * 2**20:
        raise request.error(f"the file exceeds the limit of {limits.MAX_FILE_MB} MB. Split it.")
    if data.startswith(_GZIP):
        data = _unpack(data, request)
    if data[257:263] in (b"ustar\0", b"ustar "):
        raise request.error("the file is a tar archive. Unpack it first.")
    for signature, advice in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise request.error(f"the file is {advice}.")
    return data


def _unpack(packed: bytes, request: Request) -> bytes:
    try:
        with gzip.open(io.BytesIO(packed)) as file:
            data = file.read(limits.MAX_FILE_MB * 2**20 + 1)
    except (OSError, EOFError, zlib.error):
        raise request.error("the gzip file is damaged or cut off. Copy it again.") from None
    if len(data) > limits.MAX_FILE_MB * 2**20:
        raise request.error(
            f"unpacked, the file exceeds the limit of {limits.MAX_FILE_MB} MB. Split it."
        )
    request.notes.append("Unpacked the file (gzip).")
    return data


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def decode(data: bytes, request: Request) -> str:
    """The text, with every line end as a newline."""
    option = request.spell("encoding")
    encoding = request.options.encoding or _guess_encoding(data)
    try:
        b"a".decode(encoding, "ignore")  # refuses codecs that do not yield text
        # Incremental, because a cut-off file may end within a character.
        text: str = codecs.getincrementaldecoder(encoding)().decode(data)
    except LookupError:
        raise request.error(f"{option} {quote(encoding)} is no known encoding.") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise request.error(f"this is not {encoding} text. Set {option}.", line) from None
    if encoding != "utf-8":
        request.notes.append(f"Read the text as {encoding} ({option}).")
    text = re.sub(r"\r\r?\n|\r", "\n", text)
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:2000])) > 20:
        raise request.error(f"this is not text. Export the log as CSV or xlsx, or set {option}.")
    if text.count("\n") > limits.MAX_ROWS:
        raise request.error(f"the file exceeds the limit of {limits.MAX_ROWS:,} rows. Split it.")
    return re.sub(r"(?m)^ +$", "", _INVISIBLE.sub("", _without_splices(text, request)))


def _without_splices(text: str, request: Request) -> str:
    """Empty the lines that a run of NULs breaks into: a loss of power leaves them on a card."""
    if "\0" not in text:
        return text
    lines = text.rstrip("\0\x1a").split("\n")
    broken = [index for index, line in enumerate(lines) if "\0" in line.lstrip("\0")]
    if not broken or len(broken) > max(len(lines) / 2, 1):  # then they are padding
        return text
    for index in broken:
        rest = lines[index].rpartition("\0")[2]
        is_header = not holds_data(re.split(r"[,;|\s]", rest))
        lines[index] = rest if is_header else ""
    request.warnings.append(
        f"Dropped rows that NUL characters cut or splice ({where([n + 1 for n in broken])})."
    )
    return "\n".join(lines)


def _guess_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) > len(data[:400]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decodes(data, "utf-8"):
        return "utf-8"
    # A lone degree sign or accent is too little for statistics, and is nearly always Western.
    if re.search(rb"[\x80-\xff]{3}", data):
        from charset_normalizer import from_bytes

        words = dict.fromkeys(re.findall(rb"[@-\xff]+", data[:100_000]))
        for match in from_bytes(b" ".join(word for word in words if not word.isascii())):
            if not match.encoding.startswith("utf") and _decodes(data, match.encoding):
                return match.encoding
    return "cp1252" if _decodes(data, "cp1252") else "latin-1"


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeError:
        return False
    return True


def workbook_rows(data: bytes, request: Request) -> list[list[str]]:
    """The rows of the chosen sheet, or of the only one with data, as text."""
    option, wanted = request.spell("sheet"), request.options.sheet
    try:
        sheets = _read_sheets(data, request)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zip, XML and its own parser through
        raise request.error(
            f"this is no readable xlsx workbook ({quote(str(error))}). Save it as xlsx or CSV."
        ) from None
    if wanted is None:
        names = [name for name, rows in sheets.items() if any(map(holds_data, spread(rows)))]
        if len(names) > 1:
            raise request.error(f"the sheets {listing(names)} all hold data. Set {option}.")
    else:
        names = [name for name in sheets if name.casefold() == wanted.casefold()]
    if not names:
        fault = "holds numbers" if wanted is None else f"is named {quote(wanted)} ({option})"
        raise request.error(f"no sheet {fault}. The sheets are {listing(list(sheets))}.")
    request.notes.append(f"Read the sheet {quote(names[0])}.")
    return sheets[names[0]]


def _read_sheets(data: bytes, request: Request) -> dict[str, list[list[str]]]:
    import openpyxl

    too_large = request.error(
        f"the workbook exceeds the limit of {limits.MAX_UNPACKED_MB} MB unpacked, "
        f"{limits.MAX_ROWS:,} rows or {limits.MAX_CELLS:,} cells. Split it."
    )
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > limits.MAX_UNPACKED_MB * 2**20:
            raise too_large
    sheets: dict[str, list[list[str]]] = {}
    cells = 0
    wanted = request.options.sheet
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            rows = sheets[sheet.title] = []
            if wanted is not None and wanted.casefold() != sheet.title.casefold():
                continue
            sheet.reset_dimensions()  # some writers state too small a size
            for row in sheet.iter_rows(values_only=True):
                cells += len(row)
                if cells > limits.MAX_CELLS or len(rows) >= limits.MAX_ROWS:
                    raise too_large
                texts = [_cell_text(value) for value in row]
                while texts and not texts[-1]:
                    texts.pop()
                rows.append(texts)
    return sheets


def _cell_text(value: Any) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else str(value).strip()
