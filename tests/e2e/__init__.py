"""Tests of the built daemon from outside, as its users meet it."""
