"""Speed and memory, beside each peer: ``python -m validation.benchmark --help``."""
