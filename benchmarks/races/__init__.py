"""Time to a given strong error, beside the scripts that a user would write instead."""
