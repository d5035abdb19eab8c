"""A request's fields: their names, and how each is cleaned or derived."""
