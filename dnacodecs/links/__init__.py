"""Linked windows: those that copy from a reference, or from earlier windows (docs/format-links.md).

`space` reads through the copies. `writing` decides when to link, and `linking` does so. `reading`
serves a decode from front to back, and `scopes` one by region.
"""
