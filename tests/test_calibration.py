import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_a_short_calibration_of_every_family():
    command = [sys.executable, "-m", "benchmarks.calibration", "--datasets", "20", "--processes", "1"]
    result = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert result.returncode == 0 and result.stdout.count("20 data sets") == 16, result.stdout + result.stderr
