"""Rows that are not an independent, equal sample: clusters, and surveys."""
