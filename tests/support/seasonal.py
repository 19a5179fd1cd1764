"""A river that does just what the seasonal model assumes, storm by storm."""

import numpy as np
from scipy.signal import lfilter

from downramp.models.flow_duration.seasonal import Seasonal

RIVER = Seasonal(
    dry_from_day=120.0,
    dry_days=245.0,
    storms_per_d=0.3,
    storm_m3s=4.0,
    wet_recession_per_d=0.15,
    recession_a=0.02,
    recession_b=1.8,
)


def monte_carlo(model, years, seed=0):
    """Daily flows, a row for each year from the start of its wet season. Uses no closed form."""
    rng, parts, settling_d = np.random.default_rng(seed), 24, 60
    wet_days, decay = 365 - round(model.dry_days), np.exp(-model.wet_recession_per_d / parts)
    storms = rng.poisson(model.storms_per_d / parts, (years, (settling_d + wet_days) * parts))
    rises = rng.gamma(storms, model.storm_m3s)
    wet = lfilter([decay**0.5], [1, -decay], rises)[:, settling_d * parts :: parts]
    flow, dry = wet[:, -1] + rng.exponential(model.storm_m3s, years), []
    for part in range(round(model.dry_days) * parts):
        flow = np.maximum(flow - model.recession_a * flow**model.recession_b / parts, 0)
        if part % parts == parts // 2:
            dry.append(flow)
    scatter = model.yearly_scatter * rng.normal(size=years)
    scatter = scatter + model.daily_scatter * rng.normal(size=np.shape(dry))
    return np.maximum(np.hstack((wet, (dry * np.exp(scatter)).T)) - model.bed_loss_m3s, 0)
