"""The site file, the cycle, its scheduling, the web page and the command line."""
