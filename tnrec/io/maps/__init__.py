"""Georeferenced rasters, through rasterio, which is imported only for them.

`profile` has all that GDAL says of a raster but its pixels, and `geotiff` has the pixels.
`gdal` opens files safely, and `watched` writes them so. `tags`, `envi` and `world` give a `Place`
in the terms of each format.
"""
