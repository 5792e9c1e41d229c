"""Books and chains in, tables out: the only layer that knows dates, encodings and columns."""
