"""Maps of selection, of one step, and of space use."""
