"""The largest logs that are read."""

MAX_FILE_MB = 64
MAX_UNPACKED_MB = 256  # a workbook is a zip archive
MAX_ROWS = 2_000_000
MAX_WORKBOOK_CELLS = 10_000_000
MAX_COLUMNS = 2_000
MAX_STEPS = 5_000_000

# One wild timestamp must not turn a short log into a long run of missing samples.
MAX_STEPS_PER_ROW = 100
STEPS_ALWAYS_ALLOWED = 10_000

# Beyond this share, unreadable rows or cells suggest a misread file rather than glitches.
MAX_DAMAGED_SHARE = 0.05
