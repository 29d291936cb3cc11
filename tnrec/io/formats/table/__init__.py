"""Tables of text: CSV, TSV and .txt, wide or long, as people save them."""

from ...backend import Backend
from .reading import read
from .writing import write

BACKEND = Backend.of_codec(lambda path, options: read(path, options.table), write)
