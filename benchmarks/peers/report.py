"""Write docs/peers.md and its chart, from pytest-benchmark's results.

python benchmarks/peers/report.py FOLDER
"""

import collections
import json
import statistics
import sys
from pathlib import Path

from matplotlib import pyplot

DOCS = Path(__file__).parents[2] / "docs"
SIZES = {10**2: "10²", 10**4: "10⁴", 10**6: "10⁶", 10**7: "10⁷"}
LIMITS = {"uniform": "filling", "mean and variance, lean": "summing", "logsumexp": "summing"}
PAGE = """# Beside other libraries

`make bench-peers` writes this page. [Performance](performance.md) has the method, and says where
and why fastmc loses. Each peer's result is checked against fastmc's. Losses are in bold.

## Models and trials, beside JAX

fastmc runs four [likelihoods](../benchmarks/likelihoods.py) of 300 rows and three
[trials](../benchmarks/trials.py) as people write them, in float64. JAX runs `jit(vmap(...))` of
versions written for it. It gets the best of three batch sizes, and the quicker of a likelihood as
written and as rearranged by hand. Both draw their own samples, on two cores.

{models}

## Unchanged trials, beside PyPy

These are the [trials](../benchmarks/trials.py) and the [longer programs](../benchmarks/fields.py)
that need only the standard library. PyPy runs their plain loops once its compiler is warm, on one
core. fastmc uses two.

{pypy}

## Kernels, beside the fastest peer

Each cell is fastmc's speed over that of its fastest peer, which is named. The peers are NumPy,
SciPy, a plain Numba `prange` loop with fast-math flags, JAX (jitted), mkl_random and particles,
wherever each offers the job. Each is called as it comes, in a process held to two cores, or for
the last column to one. One that is over 4 times slower than another at 10⁶ is not run at 10⁷.

![Speed over the fastest peer](figures/peers.png)

{kernels}

## The limits that memory sets, on two threads

{limits}
"""


def read(path):
    """The least times: of kernels by case, size and code; and of a model's sample by code."""
    times = collections.defaultdict(lambda: collections.defaultdict(dict))
    models = collections.defaultdict(dict)
    for run in json.loads(path.read_text())["benchmarks"]:
        labels, seconds = run["extra_info"], run["stats"]["min"]
        if "model" in labels:
            models[labels["model"]][labels["code"]] = seconds / labels["size"]
        else:
            times[labels["case"]][labels["size"]][labels["code"]] = seconds
    return times, models


def lead(times):
    """fastmc's speed over that of its fastest peer, and which peer that is."""
    peer = min(times.keys() - {"fastmc"}, key=times.get)
    return times[peer] / times["fastmc"], peer


def shown(ratio):
    number = f"{ratio:.0f}" if ratio >= 10 else f"{ratio:.2g}"
    return f"**{number}**" if ratio < 1 else number


def cell(times):
    ratio, peer = lead(times)
    return f"{shown(ratio)} {peer}"


def table(labels, rows):
    lines = [["Work", *labels], ["---", *["--:"] * len(labels)], *rows]
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def share_of_limit(times, case, size):
    return f"{min(times[LIMITS[case]][size].values()) / times[case][size]['fastmc']:.0%}"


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


def model_row(name, seconds):
    ratios = (seconds[f"JAX, float{bits}"] / seconds["fastmc"] for bits in (64, 32))
    return [name.replace("_", " "), f"{1e9 * seconds['fastmc']:.3g}", *map(shown, ratios)]


def pypy_table(path):
    if not path.exists():
        return "PyPy was not installed when this page was made."
    found = json.loads(path.read_text()).items()
    ratios = {k: [x["CPython"] / x["PyPy"], x["PyPy"] / x["fastmc"]] for k, x in found}
    ratios["The median"] = map(statistics.median, zip(*ratios.values(), strict=True))
    rows = [[name.replace("_", " "), *map(shown, each)] for name, each in ratios.items()]
    return table(["PyPy over CPython", "fastmc over PyPy"], rows)


def main(folder):
    (two, models), (one, _) = (read(Path(folder) / f"peers-{x}.json") for x in ("two", "one"))
    cases, large = [case for case in two if case not in LIMITS.values()], list(SIZES)[2:]
    kernels = [[x, *(cell(two[x][size]) for size in SIZES), cell(one[x][10**6])] for x in cases]
    limits = [
        *(
            [f"{x} an array", *(limit_rate(two, x, n) for n in large)]
            for x in ("filling", "summing")
        ),
        *(
            [f"{x}, as a share of its limit", *(share_of_limit(two, x, n) for n in large)]
            for x in LIMITS
        ),
    ]
    page = PAGE.format(
        models=table(
            ["fastmc, ns a sample", "Over JAX in float64", "Over its default, float32"],
            [model_row(*pair) for pair in models.items()],
        ),
        pypy=pypy_table(Path(folder) / "peers-pypy.json"),
        kernels=table([*SIZES.values(), "10⁶, one thread"], kernels),
        limits=table([SIZES[size] for size in large], limits),
    )
    (DOCS / "peers.md").write_text(page, "utf-8")
    draw_chart(two, cases)


if __name__ == "__main__":
    main(*sys.argv[1:])
