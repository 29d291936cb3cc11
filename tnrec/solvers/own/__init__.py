"""tnrec's own models. They have no recovery guarantee."""
