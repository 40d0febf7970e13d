"""Scenarios × seeds at fixed budgets, scored and aggregated by one protocol."""
