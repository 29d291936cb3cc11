"""What NetCDF and Zarr share: variables with named dimensions, and the CF conventions."""
