"""P(Y|x) for levels and words, from their label counts."""
