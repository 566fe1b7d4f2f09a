"""Making Linux write a folder's files straight to disk, as `chattr -R +S` does.

docker-compose.yml runs this on the volume of its S3 server, which never syncs: a power cut would lose what it has
acknowledged, and leave rows that refer to nothing.
"""

from __future__ import annotations

import array
import fcntl
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

GET_FLAGS, SET_FLAGS, SYNCHRONOUS = 0x80086601, 0x40086602, 0x8  # of linux/fs.h


def _flags(descriptor: int) -> int:
    flags = array.array("i", [0])
    fcntl.ioctl(descriptor, GET_FLAGS, flags)
    return flags[0]


def make_synchronous(root: Path) -> bool:
    """Whether new files inherit it, as they do on ext4 and XFS."""
    with suppress(OSError):
        for _, _, _, folder in os.fwalk(root):
            fcntl.ioctl(folder, SET_FLAGS, array.array("i", [_flags(folder) | SYNCHRONOUS]))
        with tempfile.TemporaryFile(dir=root) as file:
            return bool(_flags(file.fileno()) & SYNCHRONOUS)
    return False


if __name__ == "__main__" and not make_synchronous(Path(sys.argv[1])):
    print(f"{sys.argv[1]} cannot be made synchronous. A power cut may lose the last half minute's artifacts.")
