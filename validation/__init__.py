"""Checks of pysfpl against other software and the paper. Not part of the installed package."""
