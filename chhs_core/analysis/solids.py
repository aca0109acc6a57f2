"""Fields that are NaN in solid cells."""

import numpy as np
import scipy
import xarray as xr


def has_solid(run: xr.Dataset) -> bool:
    """Whether any cell of a run is solid."""
    return "solid" in run and bool(run["solid"].values.any())


def filled(field: np.ndarray) -> np.ndarray:
    """Each solid cell takes the value of the nearest fluid cell, as a wall's mirror cell does."""
    solid = np.isnan(field)
    if not solid.any():
        return field
    nearest = scipy.ndimage.distance_transform_edt(
        solid, return_distances=False, return_indices=True
    )
    return field[tuple(nearest)]
