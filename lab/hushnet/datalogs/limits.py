"""The largest logs that are read."""

MAX_FILE_MB = 64  # of gzip, also once it is unpacked
MAX_UNPACKED_MB = 256  # a workbook is a zip archive
MAX_ROWS = 2_000_000
MAX_CELLS = 10_000_000  # of a workbook, of JSON, or under headers that change
MAX_COLUMNS = 2_000
MAX_HEADERS = 200  # changes of header
MAX_OBJECTS = 4_000_000  # of JSON, lists included
MAX_NESTING = 32  # levels of JSON
MAX_PATH = 200  # characters kept of a nested field's name
MAX_STEPS = 5_000_000

# One wild timestamp must not turn a short log into a long run of missing samples.
MAX_STEPS_PER_ROW = 100
STEPS_ALWAYS_ALLOWED = 10_000

# Beyond this share, unreadable rows or cells suggest a misread file rather than glitches.
MAX_DAMAGED_SHARE = 0.05
