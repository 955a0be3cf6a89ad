"""Folders, keys and container files for sites."""
