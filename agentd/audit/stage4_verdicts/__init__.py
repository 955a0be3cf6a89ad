"""From proofs and counter-examples to a verdict on each value."""
