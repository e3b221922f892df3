"""P(Y|x) and a threshold in, features out."""
