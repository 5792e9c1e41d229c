"""Contracts, markets and the formulas that every solver shares."""
