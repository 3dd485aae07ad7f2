"""Reports: one page that needs no network and prints on A4."""
