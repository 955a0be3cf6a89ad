"""One file for each command: its options and exit status."""
