"""What makes a red wine good? Usage: python wine_quality.py winequality-red.csv [figure.png]

Data: UCI Wine Quality; Cortez, Cerdeira, Almeida, Matos and Reis (2009).
"""

import sys

import pandas as pd

import tlframe

if len(sys.argv) < 2:
    sys.exit(__doc__)
wines = pd.read_csv(sys.argv[1], sep=";")
X = wines.drop(columns="quality")

# Some rows are exact repeats. One cluster for each wine keeps its copies in one fold.
wine = X.groupby(list(X)).ngroup()
result = tlframe.fit(X, wines.quality > 5, learner="forest", clusters=wine)
print(result)
print(result.ranks()[["feature", "rank_low", "rank_high"]].sort_values(["rank_low", "rank_high"]))
result.plot().figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "wine_quality.png", dpi=110)
