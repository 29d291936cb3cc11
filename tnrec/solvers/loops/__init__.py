"""What the published methods share: the ADMM and MM loops, and proximal operators."""
