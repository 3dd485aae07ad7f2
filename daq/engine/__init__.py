"""Bench, clock, steps, recovery and campaigns."""
