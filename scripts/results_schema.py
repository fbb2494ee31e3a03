"""Write docs/results.schema.json from the typed results."""

import json
from pathlib import Path

from ambusite.results.study import results_schema

if __name__ == "__main__":
    path = Path(__file__).resolve().parent.parent / "docs" / "results.schema.json"
    path.write_text(json.dumps(results_schema(), indent=1) + "\n", encoding="utf-8")
