"""Delimited text tables: .csv, .tsv, .txt and .dat, wide or long, as users save them.

`reading` runs the stages in order: decoding, `records`, `header`, `numbers`, `columns` (with
`time_columns` and `items`) and `row_steps`. They classify text with `cells`, `dates` and
`timestamps`. `writing` changes only the cells that differ.
"""

from ...backend import Backend
from .reading import read
from .writing import write

BACKEND = Backend.of_codec(read, write)
