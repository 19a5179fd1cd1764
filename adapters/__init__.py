"""The outside world: MQTT, SCADA protocols, InfluxDB, SQLite and file formats."""
