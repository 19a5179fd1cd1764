"""The work behind the offline commands: read files, run a model, report."""
