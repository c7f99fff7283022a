"""The five papers' experiments, one module a paper. Run `python -m benchmarks.reproduce`."""
