"""A reservoir's temperature in the cycle: its estimate, its forecast, and the choice of outlets."""
