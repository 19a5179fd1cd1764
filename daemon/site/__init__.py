"""The site file: its sections, their validation, and the `Site` that is built from them."""
