"""The checks before and after a solve, which the public solvers share."""

from typing import Any

from sklearn.exceptions import ConvergenceWarning

from skib._solver.search.improve import Settings
from skib._utils.checks import (
    Seed,
    check_count,
    check_number,
    check_threshold,
    make_rng,
)
from skib._utils.information import describe, misses, nats_per, to_nats
from skib._utils.joint import Joint
from skib._utils.warnings import warn
from skib.result import Solution

# The defaults of `solve`. The tolerance leaves the rate right to about seven decimals,
# and the slowest solves take a few hundred iterations.
TOL = 1e-9
MAX_ITER = 10_000


def check_settings(
    n_clusters: int | None, unit: str, tol: float, max_iter: int, random_state: Seed
) -> Settings:
    """Check the options that the iterative solvers share. The caller checks `unit`."""
    check_count("n_clusters", n_clusters, also=(None,))
    check_number("tol", tol)
    check_count("max_iter", max_iter)
    return Settings(n_clusters, unit, tol, max_iter, make_rng(random_state))


def check_kept(solution: Solution, threshold: float, settings: Settings) -> Solution:
    """Return a solution, or raise if the cap made it miss its threshold."""
    relevance = solution.relevance * nats_per(settings.unit)
    check_cap(threshold, relevance, settings.n_clusters, settings.unit)
    return solution


def reachable_threshold(joint: Joint, I: Any, unit: str) -> float:
    """Return the threshold in nats, or raise if the table does not hold that much."""
    check_threshold(I, unit)
    information = joint.merged.information
    threshold = to_nats(I, unit, information)
    # The last term is the rounding of an I(X;Y) that was computed from entropies.
    if threshold > information * (1 + 1e-10) + 4e-15:
        raise ValueError(
            f"I={I} {unit}s is more than X holds about Y "
            f'({describe(information, unit)}). Lower I, or pass unit="fraction".'
        )
    return min(threshold, information)


def check_cap(
    threshold: float, relevance: float, n_clusters: int | None, unit: str
) -> None:
    """Raise if the best that was found under the cap misses the threshold."""
    if misses(threshold, relevance):
        raise ValueError(
            f"I={describe(threshold, unit)} is out of reach with n_clusters="
            f"{n_clusters}: the most found is {describe(relevance, unit)}. Lower I, "
            "or raise n_clusters."
        )


def warn_unless_converged(*solutions: Solution) -> None:
    """Warn once if any solution ran out of iterations."""
    if stopped := [solution for solution in solutions if not solution.converged]:
        warn(
            f"The solver stopped after {stopped[0].n_iter} iterations. The encoder is "
            "valid, but its rate may not be the least. Raise max_iter or tol.",
            ConvergenceWarning,
        )
