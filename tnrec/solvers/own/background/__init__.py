"""`background`: video from a fixed camera, as a low-rank background and a contiguous foreground."""

FOREGROUND_THRESHOLD = 0.5  # above it, a pixel of `details["foreground"]` belongs to the mask
