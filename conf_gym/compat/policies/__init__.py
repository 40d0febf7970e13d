"""Calling any policy in one way, and saving whatever state it has."""
