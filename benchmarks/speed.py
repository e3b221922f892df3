"""GAS against Blahut-Arimoto (BA) and embo, on models with a closed form."""

import contextlib
import io
from functools import partial

import embo
import numpy as np

import skib
from benchmarks.baselines import bisect, brent, plain_gas, skib_ba, textbook_ba
from benchmarks.measure import show, timed

POINTS = {
    "Gaussian": (skib.datasets.gaussian(), 100, (0.1, 0.2, 0.3)),
    "Bernoulli": (skib.datasets.bernoulli(), 2, (0.0823, 0.1308, 0.1927)),
}


def single_points():
    rows = []
    for name, (model, width, thresholds) in POINTS.items():
        peers = {
            "BA, bisection": partial(bisect, textbook_ba, n_clusters=width),
            "skib's BA, bisection": partial(bisect, skib_ba, n_clusters=width),
            "skib's BA, Brent, warm": brent,
            "Plain GAS": plain_gas,
        }
        for threshold in thresholds:
            exact = model.rate(threshold)
            solution, own = timed(skib.solve, model.joint, threshold, repeats=21)
            error = abs(solution.rate - exact)
            if error > 1e-6 or solution.relevance < threshold - 1e-9:
                raise SystemExit(f"solve missed {name} at I={threshold}: {solution}")
            row = {"Model": name, "I": str(threshold)}
            row["`solve`"] = f"{1000 * own:.1f} ms ({error:.0e})"
            for peer, run in peers.items():
                repeats = 21 if width == 2 else 1
                (rate, _), seconds = timed(run, model.joint, threshold, repeats=repeats)
                row[peer] = f"{seconds / own:.3g}x ({abs(rate - exact):.0e})"
            rows.append(row)
    show("One threshold: time as a multiple of `solve`'s (error in the rate)", rows)


def embo_curve(joint):
    bottleneck = embo.InformationBottleneck(pxy=joint.copy(), maxbeta=12, numbeta=30)
    with contextlib.redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        return bottleneck.get_bottleneck()[:2] * np.log([[2], [2]])


def whole_curve():
    model, thresholds = skib.datasets.gaussian(), np.linspace(0.01, 0.3, 30)
    curve, own = timed(skib.solve_curve, model.joint, thresholds, repeats=3)
    (rates, relevances), peer = timed(embo_curve, model.joint, repeats=3)
    errors = curve.rate - model.rate(thresholds), rates - model.rate(relevances.clip(0))
    rows = [
        {
            "Library": name,
            "Seconds": seconds,
            "Times skib's": seconds / own,
            "Largest error in the rate": f"{np.abs(error).max():.0e}",
        }
        for name, seconds, error in zip(
            ("skib", "embo"), (own, peer), errors, strict=True
        )
    ]
    show("The Gaussian curve, 30 points", rows)


def main():
    single_points()
    whole_curve()
