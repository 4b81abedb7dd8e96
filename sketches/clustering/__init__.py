"""k-median clustering of point streams with deletions."""
