"""Write docs/peers.md and its chart, from pytest-benchmark's results.

python benchmarks/peers/report.py FOLDER
"""

import collections
import json
import sys
from pathlib import Path

from matplotlib import pyplot

DOCS = Path(__file__).parents[2] / "docs"
SIZES = {10**2: "10²", 10**4: "10⁴", 10**6: "10⁶", 10**7: "10⁷"}
LIMITS = {"uniform": "filling", "mean and variance": "summing", "logsumexp": "summing"}
INTRODUCTION = """# Beside other libraries

`make bench-peers` writes this page. [Performance](performance.md) has the method, and says where
and why fastmc loses.

Each cell is fastmc's speed over that of its fastest peer, which is named. Losses are in bold. The
peers are NumPy, SciPy, a plain Numba `prange` loop with fast-math flags, JAX (jitted), mkl_random
and particles, wherever each offers the job. Each is called as it comes, in a process held to that
many cores, and its result is checked against fastmc's. One that is over 4 times slower than another
at 10⁶ is not run at 10⁷. On a machine with AVX-512, further columns hold them all to AVX2.

![Speed over the fastest peer](figures/peers.png)"""


def read(path):
    """The least times, by case, size and code."""
    times = collections.defaultdict(lambda: collections.defaultdict(dict))
    for run in json.loads(path.read_text())["benchmarks"]:
        labels = run["extra_info"]
        times[labels["case"]][labels["size"]][labels["code"]] = run["stats"]["min"]
    return times


def lead(times):
    """fastmc's speed over that of its fastest peer, and which peer that is."""
    peer = min(times.keys() - {"fastmc"}, key=times.get)
    return times[peer] / times["fastmc"], peer


def cell(times, case, size):
    ratio, peer = lead(times[case][size])
    number = f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.2g}"
    return f"**{number}** {peer}" if ratio < 1 else f"{number} {peer}"


def table(columns, rows):
    header = ["Work", *(label for *_, label in columns)]
    lines = [header, ["---", *["--:"] * (len(header) - 1)], *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def share_of_limit(times, case, size):
    return f"{min(times[LIMITS[case]][size].values()) / times[case][size]['fastmc']:.0%}"


def over_numpy(times, case, size):
    found = times[case][size]
    return f"{found['NumPy'] / found['fastmc']:.1f}" if "NumPy" in found else ""


def limit_rate(times, limit, size):
    return f"{8e-9 * size / min(times[limit][size].values()):.0f} GB/s"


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


def main(folder):
    paths = (Path(folder) / f"peers-{run}.json" for run in ("two", "one", "avx2"))
    two, one, avx2 = (read(path) if path.exists() else None for path in paths)
    cases = [case for case in two if case not in LIMITS.values()]
    large = [(two, size, SIZES[size]) for size in list(SIZES)[2:]]
    large += [(avx2, size, f"{label}, AVX2") for _, size, label in large] if avx2 else []
    on_two = [(two, size, SIZES[size]) for size in list(SIZES)[:2]] + large
    on_one = [(one, size, label) for size, label in SIZES.items()]

    def rows(columns, label, names, entry):
        return [[label.format(x), *(entry(t, x, size) for t, size, _ in columns)] for x in names]

    limits = [
        *rows(large, "{} an array", ["filling", "summing"], limit_rate),
        *rows(large, "{}, as a share of its limit", LIMITS, share_of_limit),
    ]
    with_numpy = [[*row, over_numpy(one, row[0], 10**6)] for row in rows(on_one, "{}", cases, cell)]
    parts = [
        INTRODUCTION,
        "## On 2 threads",
        table(on_two, rows(on_two, "{}", cases, cell)),
        "## On 1 thread",
        table([*on_one, ("10⁶, over NumPy",)], with_numpy),
        "## The limits that memory sets, on 2 threads",
        table(large, limits),
    ]
    (DOCS / "peers.md").write_text("\n\n".join(parts) + "\n", "utf-8")
    draw_chart(two, cases)


if __name__ == "__main__":
    main(*sys.argv[1:])
