"""Measure what the clusters of a codebook keep, as rows are served."""

from dataclasses import replace

import numpy as np

from skib._blend.blas import limit_blas
from skib._clusters.codebook import Codebook
from skib._clusters.joint import JointEstimate
from skib._clusters.problem import Options, Problem, has_one_label_per_row
from skib._clusters.quantize import MAX_QUANTIZED_ROWS, quantize
from skib._clusters.reader import linear_relevance
from skib._clusters.sample import MEASURED_SAMPLES, HeldOutSample
from skib._crossfit.predictor import Posteriors
from skib._data.tables import row_batches
from skib._utils.information import Floats, allow_underflow, misses, normalize
from skib._utils.joint import reduce_joint, sum_rows

# The thresholds of a curve, as shares of I(X;Y). They crowd where the curve bends most.
_CURVE_SHARES = np.array([0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 0.95])
# A picture needs the rate to no more than this many nats.
_CURVE_TOL = 1e-3


def relevance_of_output(
    codebook: Codebook, sample: HeldOutSample, output: str
) -> float:
    """Return the nats that a linear model saves from the features of new rows."""
    # The number of a cluster is a name, which a linear model must read as a category.
    output = "onehot" if output == "ordinal" else output
    with limit_blas(*sample.predictions.shape):
        features = codebook.of_new_rows(sample.conditional, output)
        return linear_relevance(features, sample)


@allow_underflow()
def linear_curve(problem: Problem, options: Options) -> tuple[Floats, Floats]:
    """Return the rate and `relevance_of_output` at thresholds up to nearly the most."""
    table = problem.joint.merged
    if len(table) > MAX_QUANTIZED_ROWS and not has_one_label_per_row(table):
        groups = quantize(table, np.random.default_rng(options.seed))
        problem = replace(problem, joint=reduce_joint(groups))
    options = replace(options, unit="nat", tol=_CURVE_TOL)
    points = [(0.0, 0.0)]
    for threshold in _CURVE_SHARES * problem.joint.merged.information:
        codebook = problem.solve(threshold, options)
        kept = relevance_of_output(codebook, problem.sample, options.output)
        points.append((codebook.solution.rate, kept))
        if misses(threshold, codebook.solution.relevance):
            # No larger threshold is in reach of `n_clusters` either.
            break
    rates, relevances = np.array(points).T
    return rates, relevances


def held_out_table(codebook: Codebook, estimate: JointEstimate, output: str) -> Floats:
    """Return P(T,Y) of the training samples, each encoded without its own label."""
    merged, labels = estimate.model.merged, estimate.samples.target.labels
    n_clusters, n_classes = codebook.solution.decoder.shape
    # Merged samples are in random order, so the first ones are a random subset.
    measured = merged.held_out[:MEASURED_SAMPLES]
    samples, mass = merged.firsts[measured], normalize(merged.weights[measured])
    table = np.zeros((n_classes, n_clusters))
    for rows in row_batches(len(samples), max(n_classes, n_clusters)):
        shares = codebook.features(estimate.training_posteriors(samples[rows]), output)
        table += sum_rows(shares * mass[rows, None], labels[samples[rows]], n_classes)
    return table.T


def looked_up_table(codebook: Codebook, estimate: JointEstimate, output: str) -> Floats:
    """Return P(T,Y) of the training samples, each with its row's exact encoder."""
    table = estimate.problem.joint.merged
    rows = Posteriors(
        table.conditional, np.ones(len(table), bool), np.arange(len(table))
    )
    return codebook.features(rows, output).T @ table.joint
