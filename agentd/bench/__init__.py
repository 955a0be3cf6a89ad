"""Measures real daemons, and two other ways to compute the same."""
