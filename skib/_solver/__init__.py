"""Tables in, solutions out. Nothing here knows of samples."""
