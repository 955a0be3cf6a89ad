"""When a step begins, and how long an agent waits within it."""
