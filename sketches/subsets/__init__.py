"""Statistics of a subset of the items, chosen at query time or declared at ingest."""
