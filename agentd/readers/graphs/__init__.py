"""Edges, from the files that graph and grid tools write."""
