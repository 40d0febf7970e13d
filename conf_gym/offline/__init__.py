"""Logs of play, and drawn tasks for methods that learn or evaluate from them."""
