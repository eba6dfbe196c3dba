"""Numbers and figures derived from a state or a result."""
