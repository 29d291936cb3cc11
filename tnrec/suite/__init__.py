"""The experiments behind `tnrec reproduce`. Its files are a stable interface; this code is not.

An `Experiment` and a data set give a `Plan` of runs. The runner turns those not yet stored into
records, and `Results` reads the records for the tables, figures and report.
"""
