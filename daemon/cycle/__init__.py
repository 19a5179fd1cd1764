"""The one cycle that `run`, `replay` and `demo` share. `cycle.Cycle` is the way in."""
