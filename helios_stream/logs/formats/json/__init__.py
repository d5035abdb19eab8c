"""JSON lines: stock formats, fields under their usual names, envelopes and batches."""
