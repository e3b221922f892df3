"""Warn of a fit whose features will disappoint, with advice that has been tried."""

from collections.abc import Iterator
from dataclasses import replace

from skib._clusters.figures import relevance_of_output
from skib._clusters.joint import JointEstimate
from skib._clusters.problem import Options
from skib._clusters.sample import HeldOutSample
from skib._clusters.width import solve_clusters
from skib._utils.information import Unit, nats_per
from skib._utils.warnings import is_repeat, warn

# By luck, a model saves about a nat in all on labels that are noise. The most in 150
# such tables was six.
_NATS_BY_LUCK = 7.0
# A tiny table never reaches that total, so this many nats a row count as a signal too.
_CLEAR_SIGNAL = 0.2
# Features that keep under this share of what the model saves are worth a warning.
_POOR_SHARE = 0.8
# A smaller difference, in nats, is within the error of the figures.
_LEAST_DIFFERENCE = 0.01
# Advice must win back this share of what the features lose.
_WORTHWHILE_SHARE = 0.25
# The larger threshold that is tried is twice as large, and at least this many nats
# larger. That adds columns, as the width grows with exp(I).
_LEAST_RAISE = 0.5
_POOR_FEATURES = "The features keep much less than the model"


def predicts_nothing(sample: HeldOutSample) -> bool:
    """Tell whether the model saves no more than luck would, out of fold."""
    by_luck = _NATS_BY_LUCK / sample.n_observations
    return sample.model_relevance < min(by_luck, _CLEAR_SIGNAL)


def warn_of_no_signal(sample: HeldOutSample, *, is_out_of_reach: bool) -> None:
    """Say that the features are noise, and in the same warning if `I` was missed."""
    missed = ", and I is more than X holds" if is_out_of_reach else ""
    warn(
        f"X predicts nothing about y on new rows{missed}: the model saves "
        f"{sample.model_relevance:.2g} nats out of fold, which luck can do on "
        f"{sample.n_observations:,} observations. The features are noise, whatever "
        "relevance_ says. Check that the rows of X and y match, or add more data.",
        topic="X predicts nothing",
    )


def warn_if_poor(
    kept: float,
    estimate: JointEstimate,
    I: float | None,
    options: Options,
    changes: Iterator[dict[str, float]],
) -> None:
    """Warn if the features keep much less than the model, and some change would help.

    The features of the fit at `I` keep `kept` nats. Each change is tried in turn.
    """
    sample = estimate.problem.sample
    modelled = sample.model_relevance
    lost = modelled - kept
    if kept >= _POOR_SHARE * modelled or lost < _LEAST_DIFFERENCE:
        return
    if is_repeat(_POOR_FEATURES):
        return
    for change in changes:
        changed = options
        if "n_clusters" in change:
            changed = replace(options, n_clusters=int(change["n_clusters"]))
        codebook = solve_clusters(estimate, change.get("I", I), changed)[1]
        better = relevance_of_output(codebook, sample, options.output)
        if better - kept >= max(_WORTHWHILE_SHARE * lost, _LEAST_DIFFERENCE):
            values = " and ".join(f"{name}={value:g}" for name, value in change.items())
            warn(
                f"{_POOR_FEATURES}: a linear model saves {kept:.3g} nats from them on "
                f"new rows, which is {kept / modelled:.0%} of the model's "
                f"{modelled:.3g}. A larger {' and '.join(change)} would help: with "
                f"{values} it saves {better:.3g}.",
                topic=_POOR_FEATURES,
            )
            return


def changes_to_try(
    threshold: float | None, most: float, unit: Unit, cap: int | None
) -> Iterator[dict[str, float]]:
    """Yield a larger `I`, a larger `n_clusters`, and then both.

    `threshold` and `most` are in nats. Pass None for a parameter that is not to change.
    """
    larger_threshold: dict[str, float] = {}
    if threshold is not None:
        # Short of the most, so that the value stays in reach when it is rounded.
        nats = min(max(2 * threshold, threshold + _LEAST_RAISE), 0.95 * most)
        if nats > threshold:
            scale = most if unit == "fraction" else nats_per(unit)
            larger_threshold = {"I": float(f"{nats / scale:.2g}")}
            yield larger_threshold
    if cap is not None:
        yield {"n_clusters": 2 * cap}
        if larger_threshold:
            yield {**larger_threshold, "n_clusters": 2 * cap}
