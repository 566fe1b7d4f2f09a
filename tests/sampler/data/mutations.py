"""Harm done to a valid file, at random: to its bytes, its cells, its lines, or what it has packed inside."""

import gzip
import io
import re
import zipfile

from sampler.data.reading import File

_WORDS = r"""
    0 -1 1 2 3 5 -9 255 70000 1e999 1e-320 1e49 nan inf -0 0.5 4294967296 1,5 1.234 12.0 ٣ ² ３ ½ NA . - -- ? * ^a$ $1
    \ { } [ ] " ' # #N/A #REF! ="0" é İ ſ 父 😀 \ud800 null true [] {} Total unknown id sire dam value id1 event item
    place file row index len count column_1 2024-02-30 0000-00-00 31/12/99 1May2024 ٠١.٠٢.٠٣ 1.09.45 1:09:80 5'11 2nd
    =3 第二名 A AB A/T N 0/1 1|2 ./. 0/0/1 GT DS A,T : / | ; ,
"""
CELLS = [*_WORDS.split(), "", "9" * 19, "9" * 5000, *" \t\n\r\0\x1a\x1c\x85\u00a0\u2028\u3000\ufeff"]
_CELL = re.compile(rb'[^\s,;"<>=]+')


def mutated(files, random):
    """One of the files is harmed, left out or sent twice."""
    files, at = list(files), random.randrange(len(files))
    if random.random() < 0.04 and len(files) > 1:
        return files[:at] + files[at + 1 :]
    harmed = File(files[at].name, _within(files[at].content, random))
    files[at : at + 1] = [files[at], harmed] if random.random() < 0.08 else [harmed]
    return files


def _within(content, random):
    """A checksum would stop nearly all harm from outside."""
    if content.startswith(b"\x1f\x8b") and random.random() < 0.8:
        return gzip.compress(_within(gzip.decompress(content), random), mtime=0)
    if content.startswith(b"PK") and random.random() < 0.8:
        buffer = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(buffer, "w") as copy:
            chosen = random.choice([name for name in archive.namelist() if not re.search("theme|docProps", name)])
            for name in archive.namelist():
                own = archive.read(name)
                copy.writestr(zipfile.ZipInfo(name), _within(own, random) if name == chosen else own)
        return buffer.getvalue()
    for _ in range(random.choice([1, 1, 2, 4])):
        content = random.choice([_bytes] if b"\0\0" in content else [_bytes, _cells, _cells, _lines])(content, random)
    return content


def _bytes(content, random):
    at, size = random.randint(0, len(content)), random.choice([1, 1, 2, 4])
    start, rest = content[:at], content[at + size :]
    fills = (random.randbytes(size), b"\xff" * size, b"\0" * size, b"", random.choice(CELLS).encode())
    return random.choice([start, *(start + fill + rest for fill in fills)])


def _cells(content, random):
    if not (found := list(_CELL.finditer(content))):
        return content
    one = random.choice(found[: random.choice([10, None])])
    new = random.choice([random.choice(CELLS).encode()] * 2 + [random.choice(found)[0]])
    if random.random() < 0.3:
        return _CELL.sub(lambda cell: new if cell[0] == one[0] else cell[0], content)
    return content[: one.start()] + new + random.choice([b"", b"", one[0]]) + content[one.end() :]


def _lines(content, random):
    lines = content.splitlines(keepends=True) or [b""]
    at, other, cell = random.randrange(len(lines)), random.choice(lines), random.choice(CELLS).encode()
    column = re.compile(rb"^((?:[^\s,;]*[ \t,;]){%d})[^\s,;]*" % random.randrange(12))
    choices = (
        lines[:at],
        lines[at:],
        lines[:at] + lines[at + 1 :],
        [*lines[:at], other, *lines[at:]],
        [*lines[:at], lines[at].rstrip(), *lines[at + 1 :]],
        random.sample(lines, len(lines)),
        lines * 2,
        lines[:1] + [column.sub(lambda found: found[1] + cell, line) for line in lines[1:]],
    )
    return b"".join(random.choice(choices))
