"""Authenticated connections to the neighbours."""
