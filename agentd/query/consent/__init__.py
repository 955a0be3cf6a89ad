"""What the `allow` tables mean. `checks` has all that an owner checks before it answers."""
