"""Solvers that find the boundary one cell of time after another, as a piecewise polynomial."""
