"""Limits far above real use, so that a wrong or hostile file is refused quickly."""

COLUMNS = 4_096
GOODS = 256
LINE_CHARACTERS = 2_000_000
EXPRESSION_CHARACTERS = 20_000
GROUP_ROWS = 50_000_000
WORKBOOK_BYTES = 2 * 1024**3
WORKBOOK_CELLS = 100_000_000
GZIP_BYTES = 200 * 1024**3
# Past the free size, a gzip may unpack to this many times its own size. Tables reach about 30.
GZIP_RATIO = 300
GZIP_FREE_BYTES = 64 * 1024**2
