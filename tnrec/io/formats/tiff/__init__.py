"""TIFF: pictures, stacks and maps.

To read, `pages` finds the images, `pixels` gives their stored samples, `decoding` interprets those,
and `arrangement` maps them to the raster's axes. `encoding` records how the file stored the raster,
so that `planning` can lay out a new file like it. tifffile and GDAL do the reading and writing.
"""

from ...backend import Backend
from .decoding import as_displayed
from .reading import open_tiff
from .writing import check, create, sidecars

BACKEND = Backend(open_tiff, create, check, sidecars=sidecars, as_displayed=as_displayed)
