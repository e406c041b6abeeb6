"""The outputs that a run can be asked for. store/schema.py has a variable for each."""

from mortgrid.backtest.anchoring import Output
from mortgrid.backtest.grid import Grid
from mortgrid.backtest.outputs.life_tables import LIFE_TABLES
from mortgrid.backtest.outputs.quantiles import QUANTILES
from mortgrid.backtest.outputs.schedule_errors import LOG_RATE_ERRORS, SCHEDULE_RMSE

MEASURES = Output(
    lambda forecast: {"forecast": forecast.measures}, ("forecast",), ("measure",), lambda grid: True
)
OUTPUTS = [MEASURES, QUANTILES, SCHEDULE_RMSE, LOG_RATE_ERRORS, LIFE_TABLES]


def outputs_of(grid: Grid) -> list[Output]:
    """Return the outputs that a grid asks for."""
    return [output for output in OUTPUTS if output.is_wanted(grid)]
