"""The release. The package's metadata is built from this line."""

VERSION = "0.2.0"
