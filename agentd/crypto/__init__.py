"""Shares, sealing, fields and the engines. Knows nothing of queries or agents."""
