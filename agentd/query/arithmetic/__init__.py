"""What an expression comes to: its exact value, its range and its error."""
