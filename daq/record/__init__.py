"""The run folder: journal, results, calibrations and exports."""
