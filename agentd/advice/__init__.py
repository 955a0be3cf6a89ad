"""What can be said of a valid file before it runs: warnings, costs and formulas as text."""
