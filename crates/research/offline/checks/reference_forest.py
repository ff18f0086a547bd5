"""Trains scikit-learn's default forest on the rows in a JSON file, and answers its queries."""

import json
import sys
from pathlib import Path

from sklearn.ensemble import RandomForestClassifier


def main() -> None:
    request = json.loads(Path(sys.argv[1]).read_text())
    forest = RandomForestClassifier(request["trees"], random_state=0)
    forest.fit(request["rows"], request["labels"])
    shares = forest.predict_proba(request["queries"]).tolist()
    print(json.dumps({"shares": shares, "mean_leaf": forest.apply(request["queries"]).mean()}))


if __name__ == "__main__":
    main()
