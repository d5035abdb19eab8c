"""Tables of what is known beforehand. They help, but behaviour decides."""
