"""Replace the many rows of a table by a few groups of them."""

import numpy as np

from skib._solver.hard.split import divide, group_sums, reassign
from skib._utils.information import Floats
from skib._utils.joint import Table

# The solver's time grows with the rows. On this many it takes about a second.
MAX_QUANTIZED_ROWS = 1024
# A loss of this share of I(X;Y), or of this many nats, is not worth more rows.
_LOSS_SHARE, _LOSS_NATS = 0.005, 1e-4


def quantize(table: Table, rng: np.random.Generator) -> Floats:
    """Return the P(X,Y) of a few groups of rows that stand in for a table's rows.

    There are at most 1,024 groups, or two for each label if that is more. Splitting
    stops sooner once they lose at most 0.5% of I(X;Y), or 1e-4 nats if that is more.
    """
    loss = max(_LOSS_SHARE * table.information, _LOSS_NATS)
    most = max(MAX_QUANTIZED_ROWS, 2 * len(table.prior))
    labels = divide(table, most, rng, enough=table.information - loss)
    return group_sums(table, reassign(table, labels, 2))
