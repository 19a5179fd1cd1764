"""Bring records with gaps, and with steps of their own, onto the steps of a model."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import percentile_filter

from downramp.models.series import Floats, Series

LEAST_COVERAGE = 0.75


def sample_lengths_s(series: Series) -> Floats:
    """How long each value stands: until the next one, unless that is after a gap."""
    spacing = np.diff(series.times_s)
    usual = percentile_filter(spacing, 30, size=31, mode="reflect")
    return np.append(np.where(spacing > 1.5 * usual, usual, spacing), usual[-1])


def per_second(amounts: Series) -> Series:
    """Amounts per sample, as rates."""
    return replace(amounts, values=amounts.values / sample_lengths_s(amounts), unit=None)


def step_edges_s(series: Series, step_s: float) -> Floats:
    """Even steps over a record. They follow its stamps where a clock change shifts those."""
    end_s = series.times_s[-1] + sample_lengths_s(series)[-1]
    count = max(round((end_s - series.times_s[0]) / step_s), 1)
    edges = series.times_s[0] + step_s * np.arange(count + 1)
    if series.step_s < step_s / 2:
        return edges
    slack_s = step_s / 20
    nearest = series.times_s[np.searchsorted(series.times_s, edges + slack_s) - 1]
    return np.where(np.abs(nearest - edges) < slack_s, nearest, edges)


def interval_means(series: Series, starts_s: Floats, ends_s: Floats) -> Floats:
    """The mean over each interval, or NaN where the record covers too little of it."""
    lengths_s = sample_lengths_s(series)

    def integral(weights: Floats, until_s: Floats) -> Floats:
        index = np.maximum(np.searchsorted(series.times_s, until_s, side="right") - 1, 0)
        before = np.concatenate(([0.0], np.cumsum(weights * lengths_s)))[index]
        return before + weights[index] * (until_s - series.times_s[index]).clip(0, lengths_s[index])

    ones = np.ones(len(series))
    covered_s = integral(ones, ends_s) - integral(ones, starts_s)
    total = integral(series.values, ends_s) - integral(series.values, starts_s)
    return total / np.where(covered_s >= LEAST_COVERAGE * (ends_s - starts_s), covered_s, np.nan)
