"""The codec contract, the registry of plugins, and the table of levels."""
