"""Fit any learner by folds, for P(Y|x) on training rows and on new rows."""
