"""Tables of text: CSV, TSV and .txt, wide or long, as people save them."""
