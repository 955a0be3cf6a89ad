"""Pictures of a run's records."""
