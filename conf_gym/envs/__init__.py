"""The market's Gymnasium faces."""
