"""Proofs that the results fix or narrow a value."""
