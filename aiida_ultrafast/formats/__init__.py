"""Readers of outside formats. Each returns plain arrays in eV, Å and amu."""
