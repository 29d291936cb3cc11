"""All drawing: previews of restores and figures of experiments, from plain arrays and labels.

`figures` has the common style and saving, and `view` turns data into pictures. `preview` and
`series` draw a restore; `charts` and `pictures` draw an experiment. Matplotlib is slow to import,
so import these modules where they are used; only `repair` and `view` do without it.
"""
