"""The two parts of an error that is scored on a later truth.

    forecast - truth = revision + error of the gain

The revision is the source's value in the jump-off year minus the truth's. The rest is the forecast
gain since that year minus the true one.
"""

import xarray as xr

from mortgrid.analysis.interval_scores import QUANTILES
from mortgrid.errors import InputError

PARTS = ("gain_error", "revision")


def with_error_part(user_cube: xr.Dataset, part: str | None) -> xr.Dataset:
    """Return the cube with that part in the place of `error`. For any other name it is unchanged.

    For the gain, observed values move by the revision, so that intervals are scored on it too.
    """
    if part not in PARTS:
        return user_cube
    if "revision" not in user_cube:
        raise InputError(
            f"{part} needs the variable revision, which this cube lacks; run it with a truth"
        )
    if not (
        user_cube.error.chunks or user_cube.error.variable._in_memory
    ):  # so that none is loaded whole
        user_cube = user_cube.chunk({dim: 1 for dim in ("country",) if dim in user_cube.dims})
    error, observed, revision = (user_cube.variables[n] for n in ("error", "observed", "revision"))
    if part == "gain_error":
        cube = user_cube.assign(error=error - revision, observed=observed + revision)
    else:
        cube = user_cube.assign(error=0 * error + revision, observed=observed + 0 * revision)
        cube = cube.drop_vars(QUANTILES, errors="ignore")
    return cube.drop_vars("revision").assign_attrs(error_part=part)
