"""Name the columns of a table whose header may have several lines."""

from collections import Counter
from collections.abc import Sequence

from boltzdiv_flows.reading.cell_text import MergedRange, Record, as_heading
from boltzdiv_flows.reading.table import ReadRequest


def column_names(
    request: ReadRequest,
    header: Sequence[Record],
    main_line: int,
    merges: Sequence[MergedRange],
    width: int,
) -> list[str]:
    """One name for each of `width` columns.

    A column's candidate names are each of its headings, and all of them joined: "Pay" under "2024"
    gives "Pay", "2024" and "2024 Pay". A candidate that the scenario uses wins, unless another
    column has it too. Otherwise the heading on `main_line` is preferred.
    """
    grid = {line: [*map(as_heading, cells), *[""] * width][:width] for line, cells in header}
    main_headings = list(grid.get(main_line, [""] * width))
    _repeat_spanning_headings(grid, merges, width)
    candidates = []
    for index, heading in enumerate(main_headings):
        stack = [texts[index] for texts in grid.values() if texts[index]]
        candidates.append(
            list(dict.fromkeys(filter(None, [heading, *stack[::-1], " ".join(stack)])))
        )
    counts = Counter(name for options in candidates for name in options)
    names = []
    for index, (heading, options) in enumerate(zip(main_headings, candidates, strict=True)):
        unique = [name for name in options if counts[name] == 1]
        # A heading that is unique on the last line stays valid even if it also occurs higher up.
        is_distinct = heading and main_headings.count(heading) == 1 and main_line == max(grid)
        distinct = [heading] if is_distinct else []
        numbered = [] if heading else [f"column_{index + 1}"]
        wanted = filter(request.wants, distinct + numbered + unique)
        # If its first heading is shared with other columns, the joined name is the clearest.
        joined = unique[-1:] if options and counts[options[0]] > 1 else []
        names.append([*wanted, *distinct, *joined, *unique, *options, *numbered][0])
    return names


def _repeat_spanning_headings(
    grid: dict[int, list[str]], merges: Sequence[MergedRange], width: int
) -> None:
    """Copy a heading that spans several columns into each of them."""
    if header_merges := [merge for merge in merges if merge.top in grid]:
        for top, left, _, right in header_merges:
            if 0 <= left < width:
                for index in range(left, min(right + 1, width)):
                    grid[top][index] = grid[top][left]
        return
    # Without merged cells, as in CSV, a heading spans the blanks to its right.
    lines = list(grid.values())
    for texts in lines[:-1]:
        for index in range(1, width):
            if not texts[index] and lines[-1][index]:
                texts[index] = texts[index - 1]
