"""Adapters that let other libraries and programs use archives."""
