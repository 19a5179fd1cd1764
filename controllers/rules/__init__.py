"""Rules. Each gives constraints to the planner, bounds to the guard and a verdict to the audit."""
