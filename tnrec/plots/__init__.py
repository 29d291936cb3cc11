"""All drawing: previews of restores and figures of experiments, from plain arrays and labels.

`view` turns data into pictures, `series` draws series, and `figures` has the common style, the
general charts and saving. `preview` combines them for a restore. Matplotlib is slow to import, so
import these modules where they are used; only `repair` and `view` do without it.
"""
