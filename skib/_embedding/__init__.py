"""Predictions -> the few columns from which a linear model reads the targets.

This is Globerson and Tishby's sufficient dimensionality reduction. A row of X gets a
*point* z, and a linear *decoder* turns z into logits W z + b. The point is the one
whose logits come closest to the model's predictions. Its length is the *width*.

Start at `search.py`, which chooses the width. It uses the other files in this order:

1. `stack.py` lays out the predictions of all targets as one array of *outputs*.
2. `decoder.py` fits W and b for one width.
3. `encoder.py` finds a row's point, given W and b.
4. `relevance.py` estimates how much information those points lose.
5. `columns.py` turns the points of the chosen width into features.

Arrays here have a column per row of X, since sums over a short last axis are slow.
Only NumPy does linear algebra here. SciPy has a second BLAS, and the threads of the two
would get in each other's way.
"""
