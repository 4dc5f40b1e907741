"""Generalised linear models, batched over responses."""
