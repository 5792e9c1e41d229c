"""The tables and figures of the five papers, recomputed. Run `python -m reproduction`."""
