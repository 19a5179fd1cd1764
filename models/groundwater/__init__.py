"""Groundwater: a small state-space aquifer, and the ways to get one.

`aquifer` is the model that everything else uses. `wells` fits one to well records; `reduction`
makes one from the step responses of a large simulator, such as the 2D model in `grid`.
`kalman` keeps one on track from observation wells, and `coupling` joins it to a river.
"""
