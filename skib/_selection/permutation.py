"""Order the candidates by how much a user's model relies on them.

The other rankings never ask the model. This one sees what only the model can read,
such as free text, and what it ignores.
"""

import numpy as np

from skib._selection.candidates import Candidates
from skib._selection.columns import mix_rows
from skib._selection.judge import training_rows
from skib._selection.learners import Fold, GivenLearner
from skib._selection.table import Rows
from skib._utils.information import Floats, Indices

# Each candidate costs a prediction in each round, so only this many take part.
MOST_CANDIDATES = 100
# The share of the candidates that a round keeps.
_KEPT_SHARE = 0.6
# The most rows that a round learns from, and the most that it is tested on.
_TRAIN_ROWS, _TEST_ROWS = 5000, 1000
# Earlier rounds were tested on other rows. Their importances count, by this factor.
_FADING = 0.5


def rank_by_model(
    learner: GivenLearner,
    rows: Rows,
    train: Indices,
    candidates: Candidates,
    entrants: Indices,
    rng: np.random.Generator,
) -> Indices:
    """Drop the entrants whose shuffling hurts least, in rounds. Return their order."""
    order, count = entrants.copy(), len(entrants)
    importances = np.zeros(len(candidates))
    groups = np.unique(rows.groups[train], return_inverse=True)[1]
    while count > 1 and groups.any():
        # A round learns from two thirds of the groups.
        is_test = rng.permutation(groups.max() + 1)[groups] % 3 == 0
        known = train[~is_test][: min(_TRAIN_ROWS, training_rows(rows))]
        test, left = train[is_test][:_TEST_ROWS], order[:count]
        importances *= _FADING
        importances[left] += _importances(learner, rows, known, test, candidates, left)
        importances[: candidates.n_forced] = np.inf
        order[:count] = left[np.argsort(-importances[left], kind="stable")]
        count = int(_KEPT_SHARE * count)
    return order


def _importances(
    learner: GivenLearner,
    rows: Rows,
    known: Indices,
    test: Indices,
    candidates: Candidates,
    left: Indices,
) -> Floats:
    """Return the squared error that is added by shuffling each candidate in turn."""
    fold = Fold(rows.samples[known], rows.sample_weights[known], rows.samples[test])
    fitted = learner.fit(fold, np.sort(candidates.columns_of(left)))
    truth = learner.target.numbers[fold.test]
    if rows.n_classes is not None:
        truth = truth[:, None] == np.arange(rows.n_classes)

    def loss(predictions: Floats) -> float:
        return float(np.mean(rows.weights[test] @ (predictions - truth) ** 2))

    # The rows are in random order, so each may as well take its neighbour's values.
    places = np.arange(len(test))
    losses = []
    for candidate in left:
        positions = np.searchsorted(fitted.columns, candidates.columns[candidate])
        shuffled = mix_rows(fitted.table, places, np.roll(places, 1), positions)
        losses.append(loss(fitted.predict(shuffled)))
    return np.array(losses) - loss(fitted.predictions)
