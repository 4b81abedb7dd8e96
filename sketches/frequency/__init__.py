"""Item frequencies: the universal sketch, and the profile that every statistic reads."""
