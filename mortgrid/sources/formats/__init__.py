"""Files that are not text: workbooks, R's data files, Stata's, NetCDF and Parquet.

A library reads each. All but Parquet are loaded in a process of their own, so their modules import
nothing heavy until they are called.
"""
