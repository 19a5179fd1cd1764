"""The SQLite journal: what was read, decided and commanded, and what InfluxDB still lacks."""
