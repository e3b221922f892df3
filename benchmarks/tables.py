"""How `solve` grows with the rows of a table, and how tight `certify` is."""

import json
from pathlib import Path
from unittest import mock

import numpy as np

import skib
from benchmarks.measure import peak_megabytes, show, timed

OPTIMA = Path(__file__).parent.parent / "tests" / "data" / "optima.json"


def solve_half(joint):
    solution = skib.solve(joint, 0.5, unit="fraction", n_clusters=32)
    if not solution.converged or solution.relevance < solution.threshold - 1e-9:
        raise SystemExit(f"solve missed on {len(joint)} rows: {solution}")


def growth(concentration, seed):
    small, large = (
        np.random.default_rng(seed).dirichlet(np.full(10, concentration), n_rows)
        for n_rows in (10_000, 100_000)
    )
    seconds = [timed(solve_half, joint)[1] for joint in (small, large)]
    # By default the small table gets three starts, and the large one a single start.
    with mock.patch("skib._solver.optimize._MAX_STARTS", 1):
        single = timed(solve_half, small)[1]
    peaks = [peak_megabytes(solve_half, joint) for joint in (small, large)]
    return {
        "Rows drawn from": f"Dirichlet({concentration}), seed {seed}",
        "10,000 rows, s": seconds[0],
        "100,000 rows, s": seconds[1],
        "Time ratio": seconds[1] / seconds[0],
        "With one start each": seconds[1] / single,
        "Memory ratio": peaks[1] / peaks[0],
    }


def certificates(name, problems):
    runs = [timed(skib.certify, joint, solution) for joint, solution in problems]
    return {
        "Tables": name,
        "Largest gap": f"{max(certificate.gap for certificate, _ in runs):.0e}",
        "Longest, s": max(seconds for _, seconds in runs),
    }


def main():
    rows = [growth(spread, seed) for spread in (1.0, 0.5, 0.2) for seed in (0, 1)]
    show("Random tables with 10 labels, half of I(X;Y), 32 clusters at most", rows)
    reference = [
        (entry["counts"], skib.solve(entry["counts"], point["I"]))
        for entry in json.loads(OPTIMA.read_text())
        for point in entry["points"]
        if entry["proved"]
    ]
    rows = [certificates("The reference tables, up to 40 x 3", reference)]
    joint = np.random.default_rng(0).dirichlet(np.ones(3), 500)
    for share in (0.5, 0.99):
        problem = joint, skib.solve(joint, share, unit="fraction")
        rows.append(certificates(f"Random 500 x 3, at {share} of I(X;Y)", [problem]))
    show("Proofs by `certify`", rows)
