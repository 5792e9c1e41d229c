"""The solvers, one to a module or folder, behind the interface in `base`."""
