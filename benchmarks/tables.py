"""How `solve` grows with the rows of a table."""

import numpy as np

import skib
from benchmarks.measure import peak_megabytes, show, timed

OPTIONS = {"unit": "fraction", "n_clusters": 32}


def measure(n_rows, concentration, seed):
    rng = np.random.default_rng(seed)
    joint = rng.dirichlet(np.full(10, concentration), n_rows)
    solution, seconds = timed(skib.solve, joint, 0.5, **OPTIONS)
    if not solution.converged or solution.relevance < solution.threshold - 1e-9:
        raise SystemExit(f"solve missed on {n_rows} rows: {solution}")
    return seconds, peak_megabytes(skib.solve, joint, 0.5, **OPTIONS)


def main():
    rows = []
    for concentration in (1.0, 0.5, 0.2):
        for seed in (0, 1):
            small, large = (measure(n, concentration, seed) for n in (10_000, 100_000))
            rows.append(
                {
                    "Rows drawn from": f"Dirichlet({concentration}), seed {seed}",
                    "10,000 rows, s": small[0],
                    "100,000 rows, s": large[0],
                    "Time ratio": large[0] / small[0],
                    "Memory ratio": large[1] / small[1],
                }
            )
    show("Random tables with 10 labels, half of I(X;Y), 32 clusters at most", rows)
