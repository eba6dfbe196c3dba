"""Matrix elements on a grid: the one seam between a material and its dynamics."""
