"""What several transformers share to turn a table of labels into features."""
