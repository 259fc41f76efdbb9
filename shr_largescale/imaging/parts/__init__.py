"""A result that is solved in parts: their α, their executors, their memory, and resuming."""
