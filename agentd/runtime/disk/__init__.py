"""What a daemon keeps in its folder."""
