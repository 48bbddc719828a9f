"""Graphs of scalar operations: their symbols, their calculus, and their translation from UFL."""
