"""`python -m downramp.daemon` is the same as `downramp`."""

from downramp.daemon.cli import main

if __name__ == "__main__":
    main()
