"""From the text of an expression to its nodes, and back."""
