"""The flows, their settings and their scheduling."""

ANALYSIS, STUDY = "ghive-analysis", "ghive-study"  # as run records and Prefect know them
