"""The integrators that users hold, each with the stages of its step."""
