"""Simulation studies: the paper's own, and one modelled on a fitted run."""
