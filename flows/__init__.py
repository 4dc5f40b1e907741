"""The flows, their settings and their scheduling."""
