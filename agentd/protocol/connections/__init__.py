"""What an agent knows of each neighbour from its connection, and where its messages go."""
