"""What a pipeline stores in its topics and on disk, and the formats that it is stored in."""
