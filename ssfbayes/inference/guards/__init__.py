"""Warnings about a finished fit: ways in which a model that fits well can still mislead."""
