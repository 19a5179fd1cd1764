"""Rainfall-runoff models: snow in elevation bands, then one of three structures, then a channel.

`model.Catchment` joins the parts. Every rate is per day and every store is integrated over the
length of the step, so a model fitted to daily records can be advanced every few minutes.
"""
