"""Large moments: with a learned oracle, over the rows of a matrix, and over boxes on a grid."""
