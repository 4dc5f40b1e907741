"""The last stage of a study: its conclusions, figures and page."""
