"""Where a layer's values come from: files, arrays, series of maps and vector features."""
