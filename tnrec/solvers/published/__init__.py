"""Other people's models, a file or a package each."""
