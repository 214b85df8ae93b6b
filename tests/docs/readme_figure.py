"""Draw the README's fan chart, docs/fan.png, by running the README's example.

python tests/docs/readme_figure.py
"""

import contextlib
import re
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
FIGURE = ROOT / "docs" / "fan.png"

if __name__ == "__main__":
    example = re.search(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text(encoding="utf-8"), re.M | re.S)[1]
    namespace = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(example, namespace)
    namespace["forecast"].plot(age=[65, 85]).savefig(FIGURE, dpi=110)
    print(f"Wrote {FIGURE}")
