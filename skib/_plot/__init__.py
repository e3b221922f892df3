"""Displays in scikit-learn's style. Matplotlib is imported on use."""
