"""The running daemon: threads, sockets and processes around the cycle."""
