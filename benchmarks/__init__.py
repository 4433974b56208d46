"""Benchmarks: `python -m benchmarks NAME`."""

from pathlib import Path

RESULTS = Path(__file__).with_name("results")
"""Each benchmark's JSON, from the run that the manual's tables show."""
