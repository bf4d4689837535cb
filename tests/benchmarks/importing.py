"""The time of `import pdalloc`, after pandas, over that of pandas. Each is a fresh process."""

import subprocess
import sys
from statistics import median

CODE = """
from time import process_time
start = process_time()
import pandas
between = process_time()
import pdalloc
print((process_time() - between) / (between - start))
"""

if __name__ == "__main__":
    ratios = [float(subprocess.check_output([sys.executable, "-c", CODE])) for _ in range(9)]
    print(f"import pdalloc takes {median(ratios):.2f} times as long as import pandas")
    assert median(ratios) <= 0.6
