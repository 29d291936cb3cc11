"""The experiments behind `tnrec reproduce`. Their files are a stable interface; this code is not.

1. Plan. `experiment_file` reads an `experiment`: its `methods`, `damage` and `metrics`. `planner`
   finds the data, and gives a `plan` that lists the runs.
2. Run. `runner` groups the runs that are not stored yet into `jobs`, and stores their `records`.
3. Report. `results` gathers the records, and `outputs` writes the `tables`, `report` and `figures`.
"""
