"""The HTML report of a run: its sentences, figures and table."""
