"""The propagator: it sees tables on a grid and nothing of where they came from."""
