"""Which samples each sample may learn from."""

from dataclasses import dataclass

import numpy as np

from skib._information import Indices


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
    """

    of: Indices
    trains: tuple[Indices, ...] | None = None

    def __len__(self) -> int:
        return int(self.of.max()) + 1

    def test(self, fold: int) -> Indices:
        """Return the samples of a fold."""
        return np.flatnonzero(self.of == fold)

    def train(self, fold: int) -> Indices:
        """Return the samples that a fold learns from."""
        if self.trains is None:
            return np.flatnonzero(self.of != fold)
        return self.trains[fold]
