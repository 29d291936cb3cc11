"""The model of video from a fixed camera: a background of low rank, and a contiguous foreground."""

FOREGROUND_THRESHOLD = 0.5  # above it, a pixel of `details["foreground"]` belongs to the mask
