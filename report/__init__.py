"""Summaries, tables, plots and pages, for analyses and studies."""

PAGE = "report.html"
