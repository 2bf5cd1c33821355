"""Feed fastmc's random words to dieharder, and fail if a test does.

python tools/battery.py [test number ...]

A weak result is resolved by running its test on more data, until it clearly passes or fails.
"""

import collections
import contextlib
import itertools
import shutil
import subprocess
import sys

import numpy as np
from numba import njit

from fastmc import kernels as k
from fastmc_kernels.random import scalar, stream
from fastmc_kernels.runtime.arrays import CHUNK, WIDTH
from fastmc_kernels.simd.memory import store

# All that dieharder rates as good, but for the two that run only with a size given.
TESTS = [0, 1, 2, 3, 4, 8, 9, 10, 11, 12, 13, 15, 16, 17, 100, 101, 102, *range(202, 210)]
SIDE_BY_SIDE = 256


@njit
def chunk_words(key, chunk):
    state, words = np.empty(stream.STREAM_WORDS, np.int64), np.empty(CHUNK, np.int64)
    stream.seek(state, key, chunk)
    for i in range(0, CHUNK, WIDTH):
        store(words, i, stream.next_words(state))
    return words


@njit
def interleaved(keys, positions):
    words = np.empty((len(keys), 1024), np.int64)
    for j in range(len(keys)):
        s = k.stream(keys[j], positions[j])
        for i in range(words.shape[1]):
            words[j, i] = scalar.word(s)
    return words.T.copy()


def sources():
    """Each is an endless series of arrays, from which every test takes fresh data."""
    key, numbers = k.key(0), np.arange(SIDE_BY_SIDE)
    return {
        "raw stream": (chunk_words(key, chunk) for chunk in itertools.count()),
        "neighbouring streams": (
            interleaved(0 * numbers + key, first + numbers)
            for first in itertools.count(0, SIDE_BY_SIDE)
        ),
        "consecutive seeds": (
            interleaved(np.array([k.key(seed) for seed in first + numbers]), 0 * numbers)
            for first in itertools.count(0, SIDE_BY_SIDE)
        ),
    }


def outcomes(test, source):
    """The verdicts of a test's last round, which is the one with the most data."""
    command = ["dieharder", "-g", "200", "-d", str(test), "-k", "2", "-Y", "1"]
    with subprocess.Popen(command, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        with contextlib.suppress(BrokenPipeError):
            for words in source:
                process.stdin.write(words)
        rows = [line.split("|") for line in process.stdout.read().decode().splitlines()]
    rows = [row for row in rows if row[-1].strip() in ("PASSED", "WEAK", "FAILED")]
    if not rows:
        raise SystemExit(f"dieharder gave no result for test {test}")
    return rows[0][0].strip(), [row[-1].strip() for row in rows if row[3] == rows[-1][3]]


if __name__ == "__main__":
    if not shutil.which("dieharder"):
        raise SystemExit("dieharder is not installed. On Debian: apt install dieharder")
    failed = False
    for name, source in sources().items():
        totals = collections.Counter()
        for test in sys.argv[1:] or TESTS:
            title, verdicts = outcomes(test, source)
            totals.update(verdicts)
            print(f"{name:22}{test:4} {title:22}{dict(collections.Counter(verdicts))}", flush=True)
        print(f"{name}: {dict(totals)}\n")
        failed |= "FAILED" in totals
    sys.exit(failed)
