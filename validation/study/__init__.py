"""The paper's simulation study: ``python -m validation.study --help``."""
