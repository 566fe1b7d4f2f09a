"""The command line, with routes added that misbehave on request."""

import os
import time
from pathlib import Path

import numpy as np

from app.cli import main
from app.routes.browsing import router


@router.post("/unruly/{subject}/{name}")
def misbehave(subject: str, name: str, megabytes: int = 0, started: Path | None = None, until: Path | None = None):
    """`subject` stands where a dataset's id would. It makes the file `started`, and waits for the file `until`."""
    held = np.ones(megabytes * 2**17)
    if started:
        started.write_text(str(os.getpid()))
    while until and not until.exists():
        time.sleep(0.01)
    if name == "abort":
        os.abort()
    if name == "impossible":
        np.ones(2**50)
    return {"pid": os.getpid(), "held": held.nbytes}


if __name__ == "__main__":
    main()
