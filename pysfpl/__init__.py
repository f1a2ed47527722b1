"""Sparse fused rank-ordered logit (Plackett-Luce) regression."""
