"""Forecasts that were made elsewhere, from tables.

    file or frame -> sheet -> layout -> cells -> the run's cells -> measures

A *cell* is one value with all its labels. Its *variable* is either a rate by age (mx, qx) or a
measure (e0, mx80). A *schedule* is the rates of one population, jump-off year and horizon. A cell's
*level* is that of its quantile, or `POINT` for the point forecast.
"""
