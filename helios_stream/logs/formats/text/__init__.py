"""Text whose layout is known: stock formats, a header's columns, or the user's own format."""
