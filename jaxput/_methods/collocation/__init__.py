"""The default solver: polynomial collocation of the smooth-pasting equation."""
