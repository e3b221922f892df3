"""Solve at the user's threshold, and choose the width if that is out of reach."""

from dataclasses import replace

from skib._clusters.codebook import Codebook
from skib._clusters.joint import JointEstimate
from skib._clusters.problem import Options
from skib._encoding.clusters import roomy_width
from skib._utils.information import exceeds, misses, nats_per, to_nats


def solve_clusters(
    estimate: JointEstimate, I: float | None, options: Options
) -> tuple[JointEstimate, Codebook]:
    """Return the clusters at `I`, in order, with the estimate that suits them."""
    target, most = estimate.samples.target, estimate.problem.joint.merged.information
    threshold = most if I is None else to_nats(I, options.unit, most)
    if I is None or options.n_clusters is not None or estimate.is_smoothed:
        return estimate, estimate.problem.solve(threshold, options).in_order_of(target)
    width = len(target.classes)
    if target.values is not None:
        # The bins of a number are in order, so a few columns hold what they say.
        width = min(width, roomy_width(most))
    if not exceeds(threshold, most):
        codebook = estimate.problem.solve(threshold, options)
        relevance = codebook.solution.relevance * nats_per(options.unit)
        if codebook.solution.n_clusters <= width or not misses(threshold, relevance):
            return estimate, codebook.in_order_of(target)
    # The threshold is out of reach. Further clusters would chase the noise in the
    # counted labels, and a column per class holds all that the model predicts.
    estimate = estimate.for_few_clusters(width)
    codebook = estimate.problem.solve(threshold, replace(options, n_clusters=width))
    return estimate, codebook.in_order_of(target)
