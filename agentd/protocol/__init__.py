"""Messages and state machines, with no I/O, clock or randomness of their own."""
