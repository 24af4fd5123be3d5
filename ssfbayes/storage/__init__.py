"""Files that we write, and the format that strata and fits are saved in."""
