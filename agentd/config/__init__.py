"""Scenario, network and agent files."""
