import sys
from pathlib import Path

# The benchmarks are not installed with the package. Last on the path, the checkout hides nothing.
sys.path.append(str(Path(__file__).parents[2]))
