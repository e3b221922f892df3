"""The groups of `CategoryBottleneck` (levels) and `FeatureBottleneck` (words)."""
