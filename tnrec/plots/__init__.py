"""Previews of restores, and figures of experiments. Import this late: Matplotlib is slow."""
