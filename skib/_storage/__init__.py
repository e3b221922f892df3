"""Fitted state to plain data and back, and all that only an older format needs."""
