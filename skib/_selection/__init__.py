"""Find the fewest input columns that keep a relevance.

A *candidate* is a column, or a set of columns that stay or go together. Refitting the
model for each candidate would be too slow, so cheap rankings propose an order, and the
model only judges its first few candidates. `search` runs these steps:

- `candidates` lists what may be chosen.
- `table` turns some rows into plain features, and `rankings` orders the candidates on
  those. `twins` finds those that repeat another. `permutation` asks a user's model.
- `learners` fits a model on some columns, with the help of `columns`.
- `judge` scores such fits out of fold, and `curve` chooses a size from the scores.
- `deal` ranks and judges on one set of folds.
- `reasons` says why each column was chosen or left out.
"""
