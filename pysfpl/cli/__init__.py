"""The command line: a thin layer over the library."""

from pysfpl.cli.commands import main

__all__ = ["main"]
