"""The whole system on one machine: the real daemon, a real broker and a simulated valley."""
