"""The rank agent: partial counts in, records out. It is active in one worker."""
