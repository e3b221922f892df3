"""Counts of labels by level or by word, which the bins and the groups share."""
