"""A function for each route. It takes a `Call`, may block, and gives the response."""
