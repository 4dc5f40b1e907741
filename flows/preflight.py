"""Check the settings of later stages against the ingested data, before anything is fitted."""
