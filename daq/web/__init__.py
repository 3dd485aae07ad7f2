"""The live page. It follows journals, so closing it never disturbs a run."""
