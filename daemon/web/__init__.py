"""The operator's page and the HTTP API. Only `server` and what it imports need FastAPI."""
