"""The run, written down as symbols, and what one coalition sees of it."""
