"""The scikit-learn behaviour that the transformers share."""
