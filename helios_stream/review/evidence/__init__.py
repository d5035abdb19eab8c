"""The requests behind a finding, read again from files or from the log topic."""
