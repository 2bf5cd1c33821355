"""Write the table and the chart of docs/performance.md, from pytest-benchmark's results.

python benchmarks/peers/report.py FOLDER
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
FUSED = ["self-normalised, cheap density", "poisson groups"]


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
        *rows(large, "{}, over NumPy", FUSED, over_numpy),
    ]
    parts = [
        "On 2 threads:",
        table(on_two, rows(on_two, "{}", cases, cell)),
        "On 1 thread:",
        table(on_one, rows(on_one, "{}", cases, cell)),
        "The limits that memory sets, and importance sampling beside NumPy, on 2 threads:",
        table(large, limits),
    ]
    page = DOCS / "performance.md"
    before, _, after = re.split(
        r"(?<=<!-- peers -->)(.*)(?=<!-- end -->)", page.read_text("utf-8"), flags=re.S
    )
    page.write_text("\n\n".join([before, *parts, after]), "utf-8")
    draw_chart(two, cases)


if __name__ == "__main__":
    main(*sys.argv[1:])
