"""What the parameters of tnrec's own methods were chosen on."""

TUNED_METHODS = ("tiled", "subspace", "background", "auto")

# By data set: how the names of those samples begin, and the words for them.
TUNED_ON: dict[str, tuple[tuple[str, ...], str]] = {
    "bsd500": (("train/",), "the train split of BSDS500"),
    "cave": (("chart_and_stuffed_toy",), "the CAVE scene chart_and_stuffed_toy"),
    "kodak": (tuple(f"kodim{number:02}" for number in range(1, 7)), "Kodak photos 1 to 6"),
    "mcmaster": (("01", "02", "03", "04"), "McMaster photos 1 to 4"),
    "jasper-ridge": (("jasper_ridge",), "Jasper Ridge"),
}

SERIES_METHODS = ("covariance", "auto")

# By data set of series: what those methods were tuned on, and what was held back.
_OTHER_MASKS = "this data set, under the masks of other seeds than the published 1000"
SERIES_TUNED_ON = {
    "hangzhou": _OTHER_MASKS,
    "birmingham": _OTHER_MASKS,
    "aqi36": "this data set, by the gaps of the eight months outside the test period",
}

# Data sets of which no sample was used, and what a reader should know all the same.
NOT_TUNED_ON = {
    **dict.fromkeys(["set12", "simu-indian", "news", "airport"], ""),
    "bundled-photos": ", though tnrec's tests use them",
}
