"""Fit the linear member: a ridge for a number, and for classes LDA, then refined."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from skib._blend import tuning
from skib._blend.calibration import log_loss
from skib._blend.linear import ridge
from skib._blend.linear.members import LinearMember
from skib._blend.linear.wide import fit_wide
from skib._blend.training import Candidate, TrainingData
from skib._utils.descent import lbfgs_steps
from skib._utils.information import Floats, safe_log


def fit_linear(data: TrainingData, rng: np.random.Generator) -> Iterator[Candidate]:
    """Fit in closed form, unless there are too many features."""
    first = data.first_features(200)
    n_features = first.shape[1]
    if n_features > tuning.NARROW_FEATURES:
        yield fit_wide(data, entries_per_row=max(first.size, 1) / first.shape[0])
        return
    # The 200 here and the 60 below stand for the cost of a row apart from its features.
    moments = ridge.fold_moments(
        data, int(tuning.MOMENT_WORK / (n_features + 200) ** 2)
    )
    # The search for the penalty starts at the mean squared length of a row.
    size = float((first * first).sum()) / first.shape[0] + 1e-6
    penalty, _ = ridge.best_penalty(data, moments, size * np.eye(n_features))
    if data.n_classes is None:
        members = [LinearMember(*fit) for fit in ridge.fit_ridges(moments, penalty)]
    else:
        members = [_discriminant(fold, penalty, data.mean()) for fold in moments]
        n_rows = tuning.LOGISTIC_WORK // (data.n_outputs * (n_features + 60))
        needed = min(len(data.y), tuning.LOGISTIC_ROWS_PER_FEATURE * n_features)
        if n_rows >= needed and not data.is_large:
            members = _logistic(members, data, moments[-1], penalty, n_rows)
    yield Candidate(members)


def _discriminant(fold: ridge.Moments, penalty: Floats, prior: Floats) -> LinearMember:
    """Return shrunken LDA. A plain ridge would let outer classes mask inner ones.

    With m the mean of a class about the mean of all rows, and S the covariance within
    classes plus the penalty, that class's logit is (x - m / 2)' S^-1 m + log prior.
    """
    means = fold.xy / (fold.mass * np.maximum(fold.y, 1e-9))  # (n_features, n_classes)
    within = fold.xx - means @ fold.xy.T
    floor = 1e-9 * abs(np.trace(fold.xx)) * np.eye(len(within))
    coefficients = fold.mass * ridge.solve_penalized(within, means, penalty + floor)
    offsets = safe_log(prior) - ((means / 2 + fold.x[:, None]) * coefficients).sum(0)
    return LinearMember(coefficients, offsets, gives_probabilities=True)


def _logistic(
    starts: list[LinearMember],
    data: TrainingData,
    whole: ridge.Moments,
    penalty: Floats,
    n_rows: int,
) -> list[LinearMember]:
    """Descend the log loss from LDA, for as long as the held-out rows gain by it.

    LDA is biased where classes are not Gaussian, as with skewed or one-hot features.
    All the folds lbfgs_steps as one problem, so that they stop at the same step.
    """
    trains = [
        (data.features(rows), data.y[rows], data.weights[rows])
        for rows in (train[:n_rows] for train in data.trains)
    ]
    held = [ridge.ValidationRows(data, test) for test in data.first_tests(n_rows)]
    # Steps are taken in centred, whitened features, where the loss is nearly round.
    # `lift` turns such a step into a change of the coefficients and, last, the offset.
    scatter = whole.xx + penalty + 1e-9 * abs(np.trace(whole.xx)) * np.eye(len(penalty))
    whiten = np.linalg.inv(np.linalg.cholesky(scatter / whole.mass)).T
    lift = np.block([[whiten, np.zeros((len(whiten), 1))], [-whole.x @ whiten, 1]])
    # Shape: (n_folds + 1, n_features + 1, n_classes).
    origin = np.array([np.vstack([s.coefficients, s.offsets]) for s in starts])

    def loss(flat: Floats) -> tuple[float, Floats]:
        moved = origin + lift @ flat.reshape(origin.shape)
        total, gradient = 0.0, np.empty(origin.shape)
        for fold, (x, y, weights) in enumerate(trains):
            coefficients, offsets = moved[fold, :-1], moved[fold, -1]
            logits = np.add((x @ coefficients).T, offsets[:, None], order="C")
            value, error = log_loss(logits, y, weights / weights.sum())
            total += value
            gradient[fold, :-1] = x.T @ error.T
            gradient[fold, -1] = error.sum(axis=1)
        return total, (lift.T @ gradient).ravel()

    path: list[list[LinearMember]] = []
    errors: list[float] = []
    steps = lbfgs_steps(loss, np.zeros(origin.size))
    for flat, _ in islice(steps, tuning.LOGISTIC_STEPS):
        moved = origin + lift @ flat.reshape(origin.shape)
        path.append(
            [LinearMember(m[:-1], m[-1], gives_probabilities=True) for m in moved]
        )
        pairs = zip(path[-1], held, strict=False)
        errors.append(sum(test.error(member.scores(test.x)) for member, test in pairs))
        if ridge.has_stalled(errors, tuning.LOGISTIC_TOLERANCE):
            break
    return path[int(np.argmin(errors))]
