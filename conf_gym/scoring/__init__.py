"""Scoring policies: exactly where that is possible, by simulation elsewhere."""
