"""A table in, a soft solution out."""
