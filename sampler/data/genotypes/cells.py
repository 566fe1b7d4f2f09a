"""Lines of calls, cut into cells. A file has millions of cells but few different words, so each word is read once."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from sampler.base.arrays import Ints, Mask
from sampler.base.errors import InputError, listed
from sampler.data.genotypes.sources import Line, Source, text
from sampler.kernels.jit import kernel

SPACES = b" "  # as a separator: any run of spaces and tabs
CELLS_AT_ONCE, BYTES_AT_ONCE = 2_000_000, 2**23
_SLOTS, _PROBES = 2**16, 8
_TAB, _NEWLINE, _SPACE = b"\t\n "


@dataclass(frozen=True)
class Cells:
    source: Source
    numbers: list[int]  # of the lines
    tokens: np.ndarray  # lines × cells: positions among the words
    words: pl.Series

    def fault(self, code: str, is_wrong: Mask, across: Sequence[str], complaint: str) -> InputError:
        """An error that points at the first cell with one of the wrong words."""
        row, column = map(int, np.unravel_index(np.argmax(is_wrong[self.tokens]), self.tokens.shape))
        word = self.words[int(self.tokens[row, column])]
        return self.source.fault(code, self.numbers[row], f"{listed([word])} under '{across[column]}' {complaint}")


def fields(line: bytes, separator: bytes) -> list[str]:
    """All cells of one line, such as a header."""
    if b'"' not in line:
        return [text(cell).strip() for cell in line.split(None if separator == SPACES else separator)]
    written = text(line).replace("\t", " ").strip() if separator == SPACES else text(line)
    try:
        return [one.strip() for one in next(csv.reader([written], delimiter=separator.decode(), skipinitialspace=True))]
    except csv.Error:
        return [written]


def leading(line: bytes, separator: bytes, count: int) -> tuple[list[str], bytes]:
    """The first cells, and the rest of the line."""
    gap = rb"[ \t]" if separator == SPACES else re.escape(separator)
    cell = rb'(?: *"(?:[^"]|"")*+" *?|(?:(?!%b).)*+)%b%b' % (gap, gap, b"+" * (separator == SPACES))
    if line.startswith(b'"') and (found := re.match(rb"(?:%b){%d}+" % (cell, count), line)):
        return [*fields(found[0], separator), *[""] * count][:count], line[found.end() :]
    *first, rest = [*line.split(None if separator == SPACES else separator, count), *[b""] * count][: count + 1]
    return [text(one).strip(' "') for one in first], rest


def batches(lines: Iterable[Line], width: int) -> Iterator[list[Line]]:
    """Of a bounded size. All but the last hold a multiple of four lines, so that their calls fill whole bytes."""
    batch, n_bytes = list[Line](), 0
    for line in lines:
        batch.append(line)
        n_bytes += len(line[1])
        if len(batch) % 4 == 0 and (len(batch) * width >= CELLS_AT_ONCE or n_bytes >= BYTES_AT_ONCE):
            yield batch
            batch, n_bytes = [], 0
    if batch:
        yield batch


def cut(
    source: Source,
    lines: list[Line],
    separator: bytes,
    width: int,
    *,
    group: int = 1,
    parts: Ints | None = None,
) -> Cells:
    """A call spans `group` cells. With `parts`, only that part of each line's cells counts, as in `0/1:12:0.98`."""
    content = np.frombuffer(b"\n".join([*(line for _, line in lines), b""]), np.uint8)
    tokens, inner = np.zeros((len(lines), width), np.int32), -1 if parts is None else ord(":")
    wanted = np.zeros(len(lines), np.int64) if parts is None else parts
    counts, vocabulary = _scan(content, separator[0], group, inner, wanted, tokens)
    if len(wrong := np.flatnonzero(counts != width)):
        complaint = (
            f"there are {counts[wrong[0]]:,} calls, where {width:,} are due. Look for a file that was cut short, a "
            "stray separator, or a missing call left blank between spaces"
        )
        raise source.fault("ragged_row", lines[wrong[0]][0], complaint)
    words = pl.Series([text(vocabulary.tobytes())]).str.split("\n")[0][:-1].str.strip_chars(' "\t')
    return Cells(source, [number for number, _ in lines], tokens, words)


@kernel
def _scan(
    content: np.ndarray, separator: int, group: int, within: int, parts: Ints, tokens: np.ndarray
) -> tuple[Ints, np.ndarray]:
    """Fills `tokens`. Gives each line's number of cells, and the words, each ending in a line feed.

    A word that finds no free slot is listed again, which costs room but never a long search.
    """
    counts, vocabulary = np.zeros(len(tokens), np.int64), np.empty(len(content) + 1, np.uint8)
    slots = np.full((_SLOTS, 2), -1, np.int64)  # a word's number, and its start in the vocabulary
    also = _TAB if separator == _SPACE else separator
    at = n_words = n_bytes = 0
    for line in range(len(tokens)):
        count, byte = 0, _SPACE
        while byte != _NEWLINE:
            start, size, key, part, n_cells = at, 0, 0, 0, 0
            while True:
                byte = content[at]
                at += 1
                if byte == _NEWLINE:
                    break
                if byte == separator or byte == also:  # noqa: SIM109
                    if separator != _SPACE or (at - 1 > start and content[at - 2] > _SPACE):
                        n_cells += 1
                    if n_cells == group:
                        break
                elif byte == within:
                    part += 1
                elif part == parts[line]:
                    vocabulary[n_bytes + size] = byte
                    size, key = size + 1, (key * 257 + byte) & 0xFFFFFFF
            if separator == _SPACE and not size:
                continue
            if count < tokens.shape[1]:
                vocabulary[n_bytes + size], word = _NEWLINE, n_words
                for probe in range(_PROBES):
                    slot = ((key * 40503 >> 8) + probe) % _SLOTS
                    if slots[slot, 0] < 0:
                        slots[slot, 0], slots[slot, 1] = word, n_bytes
                        break
                    same, known = 0, slots[slot, 1]
                    while same <= size and vocabulary[known + same] == vocabulary[n_bytes + same]:
                        same += 1
                    if same > size:
                        word = slots[slot, 0]
                        break
                if word == n_words:
                    n_words, n_bytes = n_words + 1, n_bytes + size + 1
                tokens[line, count] = word
            count += 1
        counts[line] = count
    return counts, vocabulary[:n_bytes]
