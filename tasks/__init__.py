"""One task per stage: load, call the library, save."""
