"""The version of skib."""

__version__ = "0.4.0"
