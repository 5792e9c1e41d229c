"""The drawing behind `jaxput.plots`."""
