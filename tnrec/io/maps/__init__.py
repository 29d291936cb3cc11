"""Georeferenced rasters. This package imports rasterio, so import it only for them.

`gdal` opens and creates files safely, `profile` holds GDAL's metadata, and `place` holds the
georeference and translates it to and from ENVI headers and GeoTIFF tags.
"""
