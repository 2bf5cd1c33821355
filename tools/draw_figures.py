"""Draw the pictures in docs/figures."""

import contextlib
import re
from pathlib import Path

from matplotlib import pyplot as plt

import fastmc as mc
from fastmc import plot

FOLDER = Path(__file__).parents[1] / "docs" / "figures"


def pair(name):
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    yield from axes
    figure.savefig(FOLDER / f"{name}.png", dpi=80)


FOLDER.mkdir(exist_ok=True)
t3, proposals = mc.StudentT(3), [mc.Cauchy(), mc.Normal()]
for ax, proposal in zip(pair("convergence"), proposals, strict=True):
    plot.convergence(
        lambda n, rng, q=proposal: mc.expect(abs, t3, n, proposal=q, rng=rng),
        10**5,
        truth=1.102658,
        rng=0,
        ax=ax,
    ).set(title=f"E|X| for a t(3), from a {type(proposal).__name__} proposal", ylim=(0.4, 1.7))

sample = mc.importance_sample(t3, mc.Normal(), 10**5, rng=0)
for ax, draw in zip(pair("weights"), [plot.weights, plot.density], strict=True):
    draw(sample, ax=ax)

envelopes = [(mc.Beta(3, 5), mc.Uniform()), (mc.Normal(), mc.Cauchy())]
for ax, (target, proposal) in zip(pair("envelope"), envelopes, strict=True):
    plot.envelope(target, proposal, rng=0, ax=ax)

with contextlib.chdir(FOLDER):  # the tutorials save their own
    for page in (
        "trials-tutorial.md",
        "studies-tutorial.md",
        "posterior-tutorial.md",
        "sensitivity.md",
    ):
        text = (FOLDER.parent / page).read_text(encoding="utf-8")
        exec("".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {})
