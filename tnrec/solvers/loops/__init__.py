"""The loops that the published models share, ADMM and MM, and the terms that they run on."""
