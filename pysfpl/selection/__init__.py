"""Choosing the penalties: grids, folds, cross-validation and information criteria."""
