"""Readable bins for one column: intervals, runs of ordered levels, or groups.

`pieces` deals a training column into short intervals or levels, and `counting` counts
the labels of each piece. `intervals` joins ordered pieces into bins, and `groups` joins
unordered ones. `chance` says what noise would gain. `given` takes the bins from the
user instead, and `evidence` gives each bin its output. `fit` takes those steps, for all
the samples and for each fold. Its result is the record in `binned`, which `report` puts
into words and tables. `table` does this for all the columns, each by its own `rules`.
`monitoring` counts later rows in the fitted bins.
"""
