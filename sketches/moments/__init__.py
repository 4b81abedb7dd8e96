"""Large moments with oracles, cascaded norms and rectangle moments."""
