"""One file for each kind of incident: its thresholds, its state and its sentences.

What the rest of Helios needs to know of a kind is in ../kind_table.py.

A new sign takes a row in ../signs.py, a sentence in ../describe.py, and a call from `Watch._judge`. It also
needs an attack and a look-alike in simulator/stories/.
"""
