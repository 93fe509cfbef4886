"""Benchmarks of a built csqld against a real Chroma. Run `python -m tests.bench --help`."""
