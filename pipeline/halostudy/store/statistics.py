"""Statistics of sampled costs, in which a sample that was not recovered costs infinity."""

import numpy as np
import xarray as xr
from scipy.stats import beta, binom, norm

from halostudy.store.labels import DAY, Quantity, axis

PERCENTILES = np.array([50.0, 90.0, 95.0, 99.0])
TAILS = np.array([0.025, 0.975])


def share_interval(hits: np.ndarray, count: int) -> np.ndarray:
    """Clopper and Pearson's, along a new last axis."""
    low = np.nan_to_num(beta.ppf(TAILS[0], hits, count - hits + 1), nan=0.0)
    high = np.nan_to_num(beta.ppf(TAILS[1], hits + 1, count - hits), nan=1.0)
    return np.stack([low, high], axis=-1)


def summarise(
    cost: xr.DataArray, linear: xr.DataArray | None, budget_m_s: float | None
) -> dict[str, xr.Variable]:
    """Over the last dimension. With a budget, the one before it is the delay.

    The intervals are those of independent samples, and so are cautious for quasi-random ones.
    """
    dims, count = [str(dim) for dim in cost.dims[:-1]], cost.shape[-1]
    ranked = np.sort(cost.fillna(np.inf).values)
    # The rank of a percentile is binomial. Ranks past the ends leave a side of the interval open.
    padded = np.pad(ranked, [(0, 0)] * len(dims) + [(1, 1)], constant_values=(0.0, np.inf))
    ranks = binom.ppf(TAILS, count, PERCENTILES[:, None] / 100).astype(int) + np.array([0, 1])
    own_ranks = np.ceil(count * PERCENTILES / 100).astype(int)
    values, intervals = padded[..., own_ranks], padded[..., ranks]
    mean = ranked.mean(axis=-1)
    spread = np.nan_to_num(cost.values).std(axis=-1, ddof=1) / np.sqrt(count)

    def speed(long_name: str, data: np.ndarray, *more: str) -> xr.Variable:
        return Quantity("m/s", long_name).of(data, *dims, *more)

    variables = {
        **axis("percentile", PERCENTILES, "percent", "percentile"),
        **axis("bound", ["low", "high"], "1", "end of a 95% confidence interval"),
        "n_failed": Quantity("1", "samples not recovered").of(np.isinf(ranked).sum(axis=-1), *dims),
        "dv_mean": speed("mean cost; infinite if any sample failed", mean),
        "dv_mean_interval": speed(
            "of dv_mean", mean[..., None] + spread[..., None] * norm.ppf(TAILS), "bound"
        ),
        "dv_percentile": speed("percentile of the cost", values, "percentile"),
        "dv_percentile_interval": speed("of dv_percentile", intervals, "percentile", "bound"),
        "dv99": speed("99th percentile of the cost; infinite if over 1% failed", values[..., -1]),
        "dv99_interval": speed("of dv99", intervals[..., -1, :], "bound"),
    }
    if linear is not None:
        ranked_linear = np.sort(linear.values)
        variables |= {
            "dv_mean_linear": speed("mean of cost_linear", ranked_linear.mean(axis=-1)),
            "dv99_linear": speed(
                "99th percentile of cost_linear", ranked_linear[..., own_ranks[-1] - 1]
            ),
        }
    if budget_m_s:
        within = (ranked <= budget_m_s).sum(axis=-1)
        fitting = np.logical_and.accumulate(values[..., -1] <= budget_m_s, axis=-1).sum(axis=-1)
        variables |= {
            "budget": Quantity("m/s", "budget").of(budget_m_s),
            "p_within_budget": Quantity("1", "chance of staying within budget").of(
                within / count, *dims
            ),
            "p_within_budget_interval": Quantity("1", "of p_within_budget").of(
                share_interval(within, count), *dims, "bound"
            ),
            "latest_tcm1": Quantity(DAY, "longest delay studied whose dv99 fits; NaN if none").of(
                np.append(np.nan, cost[dims[-1]].values)[fitting], *dims[:-1]
            ),
        }
    return variables
