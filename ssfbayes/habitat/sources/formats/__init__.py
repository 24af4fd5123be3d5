"""One reader for each kind of input: GDAL's formats, xarray, netCDF and R."""
