"""The receding-horizon planner. `search.Planner` is the way in."""
