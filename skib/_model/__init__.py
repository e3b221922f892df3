"""Rows in, P(Y|x) out."""
