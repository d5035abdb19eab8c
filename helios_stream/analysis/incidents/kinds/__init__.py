"""One file for each kind of incident: its thresholds, its state and its sentence."""
