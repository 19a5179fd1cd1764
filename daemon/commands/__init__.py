"""One module for each command. They load on every start, so heavy imports go inside functions."""
