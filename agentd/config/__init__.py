"""The TOML files: their keys, and what they mean."""
