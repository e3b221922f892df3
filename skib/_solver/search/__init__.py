"""The search for the clusters, around the descents of GAS."""
