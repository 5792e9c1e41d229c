"""PDE solvers that find the exercise boundary as they step, and what they share."""
