"""Linear regression under Orlicz norms, from a weighted sample of the rows."""
