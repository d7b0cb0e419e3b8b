"""The parts of samples/benchmark.py."""
