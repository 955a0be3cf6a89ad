"""Paillier, shares, sealing and fields. Knows nothing of queries or agents."""
