"""Cut a link while a network serves requests, and plot the hit rate through the failure.

    python examples/link_failure.py [--testbed] [--seconds N] [--out FILE]

With --testbed it runs on Mininet, which needs root, and the link really fails. Without, it runs on
loopback, and the controller takes the link out of use.
"""

import argparse
from pathlib import Path

import polars as pl
from matplotlib.figure import Figure

from forecache.client import Experiment

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--testbed", action="store_true")
parser.add_argument("--seconds", type=float, default=45)
parser.add_argument("--out", default="link_failure.png")
arguments = parser.parse_args()
cut_at_s = arguments.seconds / 3
restore_at_s = 2 * cut_at_s

with Experiment(
    Path(__file__).with_name("ring.yaml"),
    testbed=arguments.testbed,
    duration_s=arguments.seconds,
    strategy="greedy-caching",
    rate=200,
) as experiment:
    experiment.cut_link("west", "north", at_s=cut_at_s)
    experiment.restore_link("west", "north", at_s=restore_at_s)
    result = experiment.wait()

slots = experiment.figures().filter(pl.col("time_s") <= arguments.seconds)
print(slots)
print(f"{result['failed']} of {result['requests']} requests failed.")

figure = Figure(figsize=(7, 3), layout="constrained")
axes = figure.subplots()
axes.plot(slots["time_s"], slots["hit_rate"], marker=".")
axes.axvspan(cut_at_s, restore_at_s, color="0.9", label="west-north is down")
axes.set(xlabel="Time (s)", ylabel="Hit rate", ylim=(0, 1))
axes.legend()
figure.savefig(arguments.out)
print(f"The plot is in {arguments.out}.")
