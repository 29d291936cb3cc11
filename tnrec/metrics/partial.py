"""The part of a picture that demosaicing is scored on."""

BORDER = 10  # pixels that CPSNR leaves out on each side
