"""The user's problem, and the equation that is read from it."""
