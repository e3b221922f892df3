"""The scikit-learn classes and the model of P(Y|x)."""
