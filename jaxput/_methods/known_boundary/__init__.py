"""Solvers of the pricing equation above a boundary that another solver has found."""
