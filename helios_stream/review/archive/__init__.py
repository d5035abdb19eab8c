"""Published windows and their records, from a scan or from the topics."""
