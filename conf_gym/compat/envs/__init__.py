"""Reaching into a user's env: its wrappers, its members and their worker processes."""
