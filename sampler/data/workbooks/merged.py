"""Merged cells. A sheet keeps their value in the first cell only, though its reader sees it beside every row."""

from __future__ import annotations

from bisect import bisect_right
from itertools import islice

from sampler.base.errors import InputError, Notice, counted, listed
from sampler.data.grid import SAMPLE, is_blank
from sampler.data.header import Row, find_start, repeats_header
from sampler.data.table import folded
from sampler.data.workbooks.sheets import Merged

MOST_HEADER_ROWS = 4


def unmerged(
    sheet: dict[int, list[str]],
    merged: list[Merged],
    header_row: int | None,
    role: str,
    source: str,
    notices: list[Notice],
) -> list[Row]:
    """Down the records, each row gets the value. A header of several rows is gathered into its last."""
    numbers, rows = [row + 1 for row in sheet], list(sheet.values())
    width = len(rows[0]) if rows else 0
    # From here on, a row is known by its position among those that were laid out.
    merged = [
        Merged(bisect_right(numbers, top), left, bisect_right(numbers, bottom + 1) - 1, min(right, width - 1))
        for top, left, bottom, right in sorted(merged)
        if top in sheet and 0 <= left < width and sheet[top][left].strip()
    ]

    def shown(one: Merged) -> str:
        return f"'{rows[one.top][one.left][:80]}' in row {numbers[one.top]}"

    if not merged:
        return list(zip(numbers, rows, strict=True))
    if sum(one.bottom - one.top + 1 for one in merged) > len(rows) * width:
        raise InputError("unreadable_file", f"The merged cells of {source} overlap. Save it again.", source)
    is_filled = [not is_blank(cells) for cells in rows]
    first = _gather_header(rows, merged, header_row, role)
    body = [one for one in merged if one.top >= first]
    headings = _headings(rows, body, first) if role == "records" else {}
    body = [one for one in body if one.top not in headings]
    copied = []
    for one in body:
        # A record that is merely two rows high stays one record.
        below = [row for row in range(one.top + 1, one.bottom + 1) if is_filled[row] and not rows[row][one.left]]
        for row in below:
            rows[row][one.left] = rows[one.top][one.left]
        copied += [one] * bool(below)
    if copied:
        message = (
            f"{source} has {counted(len(copied), 'merged cell')} down several rows, such as {shown(copied[0])}. "
            "Each of those rows was given the value."
        )
        notices.append(Notice(code="merged_cells", message=message))
    if across := [one for one in body if one.right > one.left]:
        message = (
            f"{source} has {counted(len(across), 'merged cell')} across columns, such as {shown(across[0])}. "
            "The value counts in the first of those columns only. If it is a heading, give it a column of its own."
        )
        notices.append(Notice(code="merged_across", message=message))
    if headings:
        _as_column(rows, headings, first)
        message = (
            f"{source} has headings between its records: {listed(headings.values(), 3)}. The new column "
            f"'{rows[first - 1][-1]}' gives each record the one above it. If it names the event, use it in the model."
        )
        notices.append(Notice(code="parts_joined", message=message))
    return list(zip(numbers, rows, strict=True))


def _headings(rows: list[list[str]], body: list[Merged], first: int) -> dict[int, str]:
    """By their rows: cells merged across most of the table, over records and not over the header again."""
    names = {folded(name) for name in rows[first - 1] if name} if first else set()
    found = {
        one.top: rows[one.top][one.left].strip()
        for one in body
        if 2 * (one.right - one.left + 1) > max(len(names), 2)
        and sum(map(bool, rows[one.top])) == 1
        and (below := next((cells for cells in rows[one.bottom + 1 : one.bottom + 4] if not is_blank(cells)), None))
        and sum(map(bool, below)) > 1
        and not repeats_header(below, names)
    }
    return found if names and len(found) > 1 else {}


def _as_column(rows: list[list[str]], headings: dict[int, str], first: int) -> None:
    heading, names = "", {folded(name) for name in rows[first - 1] if name}
    for number, cells in enumerate(rows):
        if number in headings:
            heading, cells[:] = headings[number], [""] * len(cells)
        is_header = number == first - 1 or (number >= first and repeats_header(cells, names))
        name = "heading" + "_2" * ("heading" in names)
        cells.append(name if is_header else "" if is_blank(cells) else heading)


def _is_tall_name(one: Merged, rows: list[list[str]]) -> bool:
    """A logo or a legend beside the table is as tall, but has no records under it."""
    below = islice(rows, one.bottom + 1, None)
    return 0 < one.bottom - one.top < MOST_HEADER_ROWS and any(any(cells[one.left : one.right + 1]) for cells in below)


def _gather_header(rows: list[list[str]], merged: list[Merged], header_row: int | None, role: str) -> int:
    """Gives the first row of records."""
    filled = ((number, [cell.strip() for cell in cells]) for number, cells in enumerate(rows) if not is_blank(cells))
    sample: list[Row] = list(islice(filled, SAMPLE))
    position, has_header = find_start(sample, role)
    if header_row == 0 or not (header_row or has_header):
        return sample[position][0]
    found = min(header_row - 1, len(rows) - 1) if header_row else sample[position][0]
    tall = [one for one in merged if one.top <= found <= one.bottom and _is_tall_name(one, rows)]
    top, last = min((one.top for one in tall), default=found), max((one.bottom for one in tall), default=found)
    names = [name for name in rows[last] if name]
    if top == last > 0 and len(set(names)) < len(names):  # as kg and % under both milk and fat
        top -= any(one.top == last - 1 and one.right > one.left for one in merged)
    if top == last or (header_row and found < last):
        return last + 1
    for one in merged:
        if top <= one.top <= one.bottom < last:
            rows[one.top][one.left : one.right + 1] = [rows[one.top][one.left]] * (one.right - one.left + 1)
    stacks = [[name.strip() for name in names if name.strip()] for names in zip(*rows[top : last + 1], strict=True)]
    own = [stack[-1] if stack else "" for stack in stacks]
    rows[top:last] = [[""] * len(own) for _ in range(top, last)]
    rows[last] = [name if own.count(name) == 1 else " ".join(stack) for name, stack in zip(own, stacks, strict=True)]
    return last + 1
