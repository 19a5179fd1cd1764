"""The compliance record: evidence, then verdicts with their causes, then tables and a page."""
