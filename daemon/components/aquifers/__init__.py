"""Aquifers in the running cycle. Their site table is `daemon/features/aquifers.py`."""
