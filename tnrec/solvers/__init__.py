"""The recovery methods. Call them through `tnrec.complete` and `tnrec.rpca`."""
