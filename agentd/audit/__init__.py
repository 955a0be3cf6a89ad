"""What a coalition can work out from its results. `analysis` runs the four stages in order."""
