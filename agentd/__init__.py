"""Compute on your neighbours' private numbers without seeing them."""
