"""Calling any policy in one way, and finding out what state and randomness it has."""
