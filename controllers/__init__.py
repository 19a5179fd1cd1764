"""Decisions: rules, planner and guard, all pure functions of a snapshot."""
