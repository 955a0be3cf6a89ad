"""Other people's files: text, numbers, readings and graphs. Knows nothing of TOML."""
