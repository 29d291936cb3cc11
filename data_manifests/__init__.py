"""One TOML file for each data set: URLs, hashes, shapes, citation and terms."""
