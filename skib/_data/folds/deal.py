"""Which samples each sample may learn from."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skib._data.folds.copies import Observations
from skib._utils.information import Floats, Indices
from skib._utils.warnings import warn

# Folds mislead a tree if there are more than this many, and they hold fewer than this
# many observations each: see docs/benchmarks/bins.md.
_MANY_FOLDS = 10
_SMALL_FOLD = 100
# That needs folds that learn from most other samples. Those in time order use half.
_MOST_SAMPLES = 0.75


@dataclass(frozen=True)
class Folds:
    """Test sets that hold each sample once, and what each may be trained on.

    Attributes
    ----------
    of : ndarray of shape (n_samples,)
        The fold that tests each sample. A fold may be empty.
    trains : tuple of ndarray, or None
        Each fold's training samples, which may be none. None stands for all the
        samples of the other folds.
    parts : sparse array of shape (n_samples, n_folds), or None
        If some sample stands for several observations, the weight of each sample that
        each fold holds out. `of` then names the fold of one of those observations.
    """

    of: Indices
    trains: tuple[Indices, ...] | None = None
    parts: sparse.csr_array | None = None

    def __len__(self) -> int:
        return int(self.of.max()) + 1 if self.parts is None else self.parts.shape[1]

    def test(self, fold: int) -> Indices:
        """Return the samples of a fold."""
        return np.flatnonzero(self.of == fold)

    def train(self, fold: int) -> Indices:
        """Return the samples that a fold learns from, where none is in parts."""
        if self.trains is None:
            return np.flatnonzero(self.of != fold)
        return self.trains[fold]

    def training_set(self, fold: int, weights: Floats) -> tuple[Indices, Floats]:
        """Return the samples that a fold learns from, and the weights they keep."""
        if self.parts is None:
            train = self.train(fold)
            return train, weights[train]
        left = self.parts @ (np.arange(len(self)) != fold)
        return np.flatnonzero(left), left[left > 0]

    def train_sizes(self) -> Indices:
        """Return how many samples each fold learns from."""
        if self.trains is None:
            return len(self.of) - np.bincount(self.of)
        return np.array([len(train) for train in self.trains])


def warn_of_small_folds(folds: Folds, observations: Observations) -> None:
    """Warn if features that move with the labels would tell a fold's own labels.

    A fold learns from all the labels but its own, so its estimates lean away from
    those. In a small fold, a tree reads a sample's label from that lean.
    """
    n_folds = np.count_nonzero(np.bincount(folds.of))
    are_small = observations.counts.sum() < _SMALL_FOLD * n_folds
    share_learnt = folds.train_sizes()[folds.of].mean() / len(folds.of)
    if n_folds > _MANY_FOLDS and are_small and share_learnt > _MOST_SAMPLES:
        warn(
            f"cv has {n_folds} folds, of few samples each. In fit_transform, the "
            "features of so small a fold lean away from its own labels. A tree in the "
            "next step can read the labels from that, and then fail on new rows. Pass "
            f"cv={_MANY_FOLDS} or less."
        )


def deal_samples(strata: Indices, n_folds: int, rng: np.random.Generator) -> Folds:
    """Deal samples to folds at random, and each stratum evenly, however small it is."""
    order = rng.permutation(len(strata))
    order = order[_stable_order(strata[order])]
    folds = np.empty(len(strata), dtype=np.intp)
    folds[order] = np.arange(len(strata)) % n_folds
    return Folds(folds)


def deal_groups(
    labels: Indices, groups: Indices, n_folds: int, rng: np.random.Generator
) -> Folds:
    """Deal whole groups of samples to folds, stratified by one label of each."""
    groups = np.unique(groups, return_inverse=True)[1]
    strata = np.zeros(groups.max() + 1, dtype=np.intp)
    np.maximum.at(strata, groups, labels)
    return Folds(deal_samples(strata, n_folds, rng).of[groups])


def deal_rows(
    observations: Observations,
    labels: Indices,
    weights: Floats,
    n_folds: int,
    rng: np.random.Generator,
) -> Folds:
    """Share out the separate observations of each row, but keep its copies together."""
    if observations.keeps_rows_whole:
        return deal_groups(labels, observations.rows, n_folds, rng)
    pairs, repeats = observations.pairs, observations.repeats
    counts = observations.counts
    # The samples get a random stream of their own, so that all later draws are the same
    # whether repeats come as samples or as weights.
    sample_rng = rng.spawn(1)[0]
    # dealt[pair, fold] counts observations. Pairs seen once are stratified by label.
    dealt = rng.multinomial(counts, np.full(n_folds, 1 / n_folds))
    pair_labels = np.empty_like(counts)
    pair_labels[pairs] = labels
    once = np.flatnonzero(counts == 1)
    dealt[once] = 0
    dealt[once, deal_samples(pair_labels[once], n_folds, rng).of] = 1
    # Beside a point mass, which is shared out, the other rows may still stay whole.
    whole = np.flatnonzero(observations.stays_whole[observations.rows])
    if len(whole):
        row_folds = deal_groups(labels[whole], observations.rows[whole], n_folds, rng)
        dealt[pairs[whole]] = 0
        dealt[pairs[whole], row_folds.of] = counts[pairs[whole]]

    # Lay all repeats on a line, pair by pair. The folds cut that line into stretches,
    # and so do the samples. A sample has a part in each fold that it overlaps.
    totals = np.bincount(pairs, repeats)[:, None]
    within = np.rint(dealt.cumsum(axis=1) / counts[:, None] * totals)
    fold_ends = (totals.cumsum()[:, None] - totals + within).ravel()
    # Shuffle the samples of each pair, from an order that ignores how they came.
    order = np.lexsort((weights, pairs)) if np.ptp(weights) else _stable_order(pairs)
    order = order[sample_rng.permutation(len(pairs))]
    order = order[_stable_order(pairs[order])]
    folds = np.empty_like(pairs)
    if repeats.max() == 1:
        # No sample can overlap two folds.
        lengths = np.diff(fold_ends, prepend=0).astype(np.intp)
        folds[order] = np.repeat(np.arange(len(lengths)) % n_folds, lengths)
        return Folds(folds)
    sample_ends = np.cumsum(repeats[order])
    # The fold of a sample is that of one of its repeats, drawn at random.
    drawn = sample_ends - sample_rng.integers(repeats[order])
    folds[order] = np.searchsorted(fold_ends, drawn) % n_folds
    ends = np.union1d(sample_ends, fold_ends[fold_ends > 0])
    if len(ends) == len(order):
        return Folds(folds)
    # Each stretch between two ends is the part of one sample in one fold.
    owners = order[np.searchsorted(sample_ends, ends)]
    amounts = np.diff(ends, prepend=0) * (weights / repeats)[owners]
    places = owners, np.searchsorted(fold_ends, ends) % n_folds
    parts = sparse.csr_array((amounts, places), (len(folds), n_folds))
    return Folds(folds, parts=parts)


def _stable_order(codes: Indices) -> Indices:
    """Return what a stable `argsort` does for codes below 2**31, ten times as fast."""
    # Each code carries its place in its low bits, so a plain sort does the work.
    packed = codes.astype(np.int64) << 32 | np.arange(len(codes))
    packed.sort()
    return packed & (2**32 - 1)
