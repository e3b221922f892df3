"""What users pass in, turned into plain arrays."""
