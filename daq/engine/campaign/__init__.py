"""Campaigns: a night of runs, swept, repeated and set side by side."""
