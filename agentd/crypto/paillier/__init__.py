"""The Paillier engine."""
