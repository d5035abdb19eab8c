"""Text whose layout is inferred, from the look and the place of each of its parts."""
