"""Write the table and the chart of docs/performance.md, from pytest-benchmark's results.

python benchmarks/peers/report.py ONE_THREAD.json TWO_THREADS.json
"""

import collections
import json
import re
import sys
from pathlib import Path

from matplotlib import pyplot

DOCS = Path(__file__).parents[2] / "docs"
SIZES = {10**2: "10²", 10**4: "10⁴", 10**6: "10⁶", 10**7: "10⁷"}
LIMITS = {"uniform": "filling", "mean and variance": "summing", "logsumexp": "summing"}


def read(path):
    """The least times, by case, size and code."""
    times = collections.defaultdict(lambda: collections.defaultdict(dict))
    for run in json.loads(Path(path).read_text())["benchmarks"]:
        labels = run["extra_info"]
        times[labels["case"]][labels["size"]][labels["code"]] = run["stats"]["min"]
    return times


def lead(times):
    """fastmc's speed over that of its fastest peer, and which peer that is."""
    peer = min(times.keys() - {"fastmc"}, key=times.get)
    return times[peer] / times["fastmc"], peer


def cell(times):
    ratio, peer = lead(times)
    number = f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.2g}"
    return f"**{number}** {peer}" if ratio < 1 else f"{number} {peer}"


def table(header, rows):
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def limit_row(times, case, limit):
    fastest = {size: min(times[limit][size].values()) for size in list(SIZES)[2:]}
    rates = [f"{8e-9 * size / seconds:.0f} GB/s" for size, seconds in fastest.items()]
    shares = [f"{seconds / times[case][size]['fastmc']:.0%}" for size, seconds in fastest.items()]
    return [f"{case}, against {limit}", *rates, *shares]


def draw_chart(times, cases):
    figure, axes = pyplot.subplots(figsize=(7.5, 0.22 * len(cases) + 1), layout="constrained")
    for (size, label), marker in zip(SIZES.items(), "x+so", strict=True):
        ratios = [lead(times[case][size])[0] for case in cases]
        axes.plot(ratios, cases, marker, label=f"n = {label}", markersize=5)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(
        xscale="log", xlabel="speed over the fastest peer, on 2 threads", ylim=(len(cases), -1)
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper right", ncols=4, frameon=False)
    figure.savefig(DOCS / "figures" / "peers.png", dpi=100)


def main(*paths):
    one, two = map(read, paths)
    cases = [case for case in two if case not in LIMITS.values()]
    parts = []
    for title, times in (("On 2 threads:", two), ("On 1 thread:", one)):
        rows = [[case, *(cell(times[case][size]) for size in SIZES)] for case in cases]
        parts += [title, table(["Work", *SIZES.values()], rows)]
    header = ["Work", "Limit at 10⁶", "Limit at 10⁷", "Share at 10⁶", "Share at 10⁷"]
    parts += [
        "Against the fastest way to fill or sum an array of the same size, on 2 threads:",
        table(header, [limit_row(two, *pair) for pair in LIMITS.items()]),
    ]
    page = DOCS / "performance.md"
    before, _, after = re.split(
        r"(?<=<!-- peers -->)(.*)(?=<!-- end -->)", page.read_text("utf-8"), flags=re.S
    )
    page.write_text("\n\n".join([before, *parts, after]), "utf-8")
    draw_chart(two, cases)


if __name__ == "__main__":
    main(*sys.argv[1:])
