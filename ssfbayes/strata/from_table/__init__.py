"""Strata from a used/available table that was made elsewhere."""
