"""Limits far above real use, so that a wrong or hostile file is refused quickly."""

COLUMNS = 4_096
GOODS = 256
TRIALS = 10_000
LINE_CHARACTERS = 2_000_000
EXPRESSION_CHARACTERS = 20_000
BUILT_LENGTH = 10_000  # of a text or a list that repeat(), range() or the like builds
GROUP_ROWS = 50_000_000
WORKBOOK_BYTES = 2 * 1024**3
WORKBOOK_CELLS = 100_000_000
JSON_BYTES = 512 * 1024**2
UNPACKED_BYTES = 200 * 1024**3
# Beyond PACKED_FREE_BYTES, an archive may unpack to at most this many times its own size.
# Real tables reach a ratio of about 30.
PACKED_RATIO = 300
PACKED_FREE_BYTES = 64 * 1024**2
