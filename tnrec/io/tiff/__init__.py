"""TIFF: pictures, stacks and maps.

`pages` finds the images, `decoding` says what their numbers mean, and `axes` arranges them.
`tags`, `imagej` and `ome` carry the metadata. A `draft` is a raster on its way back into a file.
Maps are read `by_gdal`, and written `through_gdal`. A large image goes in `parts`.
"""

from .display import as_seen
from .reading import read
from .writing import auxiliary_xml, check, write

# The metadata that is not true of other values on the same grid, such as differences.
ABOUT_THE_VALUES = (
    "TIFF tags",
    "colour profile",
    "colour model",
    "look-up table",
    "opacity",
    "offsets",
    "ImageJ metadata",
    "OME metadata",
)

__all__ = ["ABOUT_THE_VALUES", "as_seen", "auxiliary_xml", "check", "read", "write"]
