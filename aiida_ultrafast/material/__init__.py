"""Wannier-gauge data on coarse grids, its file, and its interpolation to tables."""
