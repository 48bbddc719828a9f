"""Benchmarks of sldg. Run them with `./run python -m benchmarks`."""
