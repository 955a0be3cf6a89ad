"""A whole network on one machine: as daemons, or in plain arithmetic."""
