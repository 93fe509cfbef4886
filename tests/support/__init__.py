"""Servers and clients that the end-to-end tests and the benchmarks share.

Only the standard library is used, so tests that need no Chroma run where it is not installed.
"""
