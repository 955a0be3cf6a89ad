"""The oblivious-transfer engine."""
