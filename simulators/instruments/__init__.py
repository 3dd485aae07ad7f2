"""Emulators that speak wire protocols. Each file registers its own, by driver name."""
