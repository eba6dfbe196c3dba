"""The work that we share with phono3py and epw.x, on one core each, with the same data and grid. All use symmetry."""
