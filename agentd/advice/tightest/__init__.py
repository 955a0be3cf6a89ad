"""Finds the tightest `allow` tables under which a scenario runs, with the compiler as the judge."""
