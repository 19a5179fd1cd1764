"""Reaches in the running cycle. Their site table is `daemon/features/reaches.py`."""
