"""Delimited text tables: CSV, TSV and .txt, wide or long, as users save them.

`reading` runs the stages in order: decoding, `records`, `header`, `numbers` and `columns`. They
classify text with `cells`, `dates` and `timestamps`. `writing` changes only the cells that differ.
"""

from ...backend import Backend
from .reading import read
from .writing import write

BACKEND = Backend.of_codec(read, write)
