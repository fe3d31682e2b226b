"""Text to archive: blocks to windows, and windows to chunks."""
