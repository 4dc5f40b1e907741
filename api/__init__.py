"""G-HIVE as a cached, resumable pipeline."""
