"""Materials, and parts of them, from the finished calculations of other codes."""
