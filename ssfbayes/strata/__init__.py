"""The points that approximate each step's integral, and their weights."""
