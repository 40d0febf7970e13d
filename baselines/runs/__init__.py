"""One run: train, score, draw, store."""
