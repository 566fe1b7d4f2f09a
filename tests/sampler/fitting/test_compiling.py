"""Processes that share a cache of kernels which is still empty."""

import subprocess
import sys

from tests.harness import environment

SCRIPT = """
import numpy as np
from sampler.fitting import compiling
from sampler.kernels.ancestry import generations

parents = np.array([-1, 0, 1])
with compiling.as_far_as_cached():
    generations(parents, parents)
print(len(generations.signatures), flush=True)
input()
assert generations(parents, parents)[0].tolist() == [0, 1, 2]
print(generations.stats.cache_hits.total())
"""


def test_of_two_processes_that_want_a_kernel_one_compiles_it_and_the_other_loads_it(tmp_path):
    def start():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", SCRIPT], env=environment(cache_dir=tmp_path), **pipes)

    both = [start(), start()]
    assert [one.stdout.readline() for one in both] == ["0\n", "0\n"]
    for one in both:
        print(file=one.stdin, flush=True)
    assert sorted(one.communicate()[0] for one in both) == ["0\n", "1\n"]
    assert start().communicate("\n")[0] == "1\n1\n"
