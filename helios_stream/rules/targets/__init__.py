"""One file for each WAF. Each gives a `TARGET`, which `draft.py` lists."""
