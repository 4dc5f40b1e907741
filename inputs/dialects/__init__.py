"""The habits of the tools that write users' files, each apart from the generic readers."""
