"""From an expression to its normal form and sizes, and plain evaluation."""
