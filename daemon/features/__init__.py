"""Optional tables of the site file. Each module is named after its key and defines `Config`."""
