"""Errors of a point prediction. An error is the observed value minus the predicted one."""

import numpy as np
import pandas as pd

MEASURES = ["afe", "me", "mse", "rmse", "mae", "mape"]


def point_measures(cells: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """AFE, ME, MSE, RMSE, MAE and MAPE of the columns `observed` and `predicted`, for each group of rows.

    Rows with no observed value are left out. MAPE is in per cent, and also leaves out rows whose observed value is
    zero, where it has no meaning.
    """
    error = cells["observed"] - cells["predicted"]
    relative = (error / cells["observed"].where(cells["observed"] != 0)).abs()
    terms = pd.DataFrame({"me": error, "mse": error**2, "mae": error.abs(), "mape": 100 * relative})
    groups = terms.groupby([cells[key] for key in by], observed=True, sort=False)
    table = groups.mean()
    return table.assign(afe=groups["mae"].sum(min_count=1), rmse=np.sqrt(table["mse"]))[MEASURES]
