"""The soft clusters of `InformationBottleneck` and `InformationBottleneckCV`."""
