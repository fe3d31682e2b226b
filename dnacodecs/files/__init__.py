"""Paths, URLs and file objects: opening them, and never leaving a partial one behind."""
