"""Other values that would have given the same results."""
