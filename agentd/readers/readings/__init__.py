"""Readings, from a CSV file or from a program."""
