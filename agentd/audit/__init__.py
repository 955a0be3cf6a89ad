"""What a coalition can work out from its results. Start at `report`, then read `analysis`."""
