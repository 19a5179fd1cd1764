"""Sparkplug B (Eclipse Sparkplug 3.0), as a host application of one edge node."""
