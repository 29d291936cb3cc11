"""The `tnrec` command: parse, call the library, print."""
