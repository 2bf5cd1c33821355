"""Fail if a benchmark takes over 1.3 times as long at one commit as at another.

python tools/compare_commits.py BASE HEAD [regex]

One noisy timing can be off by more than that. So asv times whatever looks slower again, and only
what is slower three times running counts.
"""

import re
import subprocess
import sys

FACTOR, ATTEMPTS = 1.3, 3


def slower_in(report):
    """The benchmarks that asv's table marks as slower, or as newly failing."""
    rows = [line.split("|") for line in report.splitlines()]
    return [row[-2].strip() for row in rows if len(row) > 5 and row[1].strip() in ("+", "!")]


def compare(base, head, patterns):
    options = ["--factor", str(FACTOR), "--no-stats", "--no-interleave-rounds", "--show-stderr"]
    options += [part for pattern in patterns for part in ("--bench", pattern)]
    command, lines = [sys.executable, "-m", "asv", "continuous", *options, base, head], []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout:
            print(line, end="", flush=True)
            lines.append(line)
    slower = slower_in("".join(lines))
    if process.returncode and not slower:
        raise SystemExit("asv could not run the benchmarks")
    return slower


def timings_among(pattern):
    """asv takes a higher number as worse, which holds only for times. It joins patterns by "or"."""
    return rf"^(?=[^(]*\btime_).*(?:{pattern})"


def main(base, head, pattern=""):
    patterns = [timings_among(pattern)]
    for _ in range(ATTEMPTS):
        if not (slower := compare(base, head, patterns)):
            return print(f"Nothing is more than {FACTOR} times slower.")
        patterns = [f"^{re.escape(name)}$" for name in slower]
    raise SystemExit(f"More than {FACTOR} times slower, {ATTEMPTS} times: {', '.join(slower)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
