"""Decide whether a served row that equals a training row should take its labels.

That is safe in two cases. If the model nearly determines the label, a row's old label
says what the model would say. If rows have many separate observations, their counted
labels predict as well as the model does. Anywhere else a lookup would hand a row the
noise of its own label.
"""

from typing import Any

import numpy as np

from skib._crossfit.cross_fit import CrossFit
from skib._data.samples import Samples
from skib._data.tables import row_batches
from skib._data.target_bins import location_and_scale, standardise
from skib._utils.information import Floats, entropy, normalize, one_hot, safe_log

# The model nearly determines the label if it keeps this share of H(Y) out of fold. With
# two even classes, that is an accuracy of about 95%.
_DETERMINED_SHARE = 0.75
# The out-of-fold samples that are enough to measure that share.
_JUDGED_SAMPLES = 20_000
# The lookup counts as free if it gives up less than this share of what the model saves.
# A row with a few hundred observations then passes, and one with a dozen does not.
_FREE_SHARE = 0.02
# Where the model saves next to nothing, so little of the variance of y is free too.
_FREE_SHARE_OF_VARIANCE = 0.001


def determines_labels(samples: Samples, model: CrossFit) -> bool:
    """Tell whether the model's out-of-fold log loss is a small part of H(Y)."""
    merged = model.merged
    # Merged samples are in random order, so the first ones are a random subset.
    judged = merged.held_out[:_JUDGED_SAMPLES]
    labels, mass = samples.target.labels[merged.firsts[judged]], merged.weights[judged]
    loss = 0.0
    for rows in row_batches(len(judged), len(samples.prior)):
        predicted = model.of_merged(judged[rows])
        chances = predicted[np.arange(len(predicted)), labels[rows]]
        loss -= float(mass[rows] @ safe_log(chances))
    return bool(loss / mass.sum() <= (1 - _DETERMINED_SHARE) * entropy(samples.prior))


def lookup_is_free(
    counts: Any, samples: Samples, model: CrossFit, is_determined: bool
) -> bool:
    """Tell whether a row's counted labels predict its next one as well as the model.

    `counts` holds the weight of each label for each distinct row. If the model
    determines the labels, only rows that recur can speak against the lookup.
    """
    if is_determined and np.diff(counts.indptr).max() == 1:
        return True
    if samples.observations.keeps_rows_whole:
        # No row has separate observations, so the folds cannot judge a lookup, and the
        # next step would never see one in training.
        return False
    blind, modelled, added_by_repeats, added_by_singles = _errors(
        counts, samples, model
    )
    added = max(added_by_repeats, 0) + (0 if is_determined else added_by_singles)
    free = _FREE_SHARE * (blind - modelled)
    if samples.target.values is not None:
        # A number is judged by the error that remains, which may be far smaller.
        free = min(free, _FREE_SHARE * modelled)
    return bool(added <= max(free, _FREE_SHARE_OF_VARIANCE * blind))


def _errors(counts: Any, samples: Samples, model: CrossFit) -> Floats:
    """Return four mean errors on held-out observations.

    They are that of a constant guess, that of the model, and what a lookup adds to the
    model's on rows that recur, and on rows that were seen once. The error is squared:
    of y for a number, and of P(Y|x) for classes (the Brier score). Log loss would be
    infinite for a label that the equal rows lack.
    """
    target, merged, prior = samples.target, model.merged, samples.prior
    seen = samples.observations
    # The weight of one observation of each sample.
    units = (np.bincount(seen.pairs, samples.weights) / seen.counts)[seen.pairs]

    def error(guesses: Floats, truth: Floats) -> Floats:
        if target.values is None:
            return ((guesses - truth) ** 2).sum(axis=1)
        scale = location_and_scale(target.classes, prior)
        return ((guesses - truth) @ standardise(target.classes, *scale)) ** 2

    totals, mass, held_out = np.zeros(4), normalize(merged.weights), merged.held_out
    for rows in row_batches(len(held_out), len(prior)):
        chosen = held_out[rows]
        firsts = merged.firsts[chosen]
        truth = one_hot(target.labels[firsts], len(prior))
        modelled = error(model.of_merged(chosen), truth)
        # Each observation is left out of its row's counts in turn.
        whole = counts[samples.rows[firsts]].toarray()
        others = np.maximum(whole - units[firsts, None] * truth, 0)
        recurs = others.sum(axis=1) > 1e-9 * whole.sum(axis=1)
        by_repeats = recurs * (error(normalize(others), truth) - modelled)
        # Two draws of a label differ by twice the squared error of their mean. So a
        # single label, as a guess of the next, adds the model's error once more.
        by_singles = ~recurs * modelled
        errors = error(prior, truth), modelled, by_repeats, by_singles
        totals += np.array(errors) @ mass[chosen]
    return totals
