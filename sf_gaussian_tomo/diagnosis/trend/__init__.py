"""Follows a device over many runs."""
