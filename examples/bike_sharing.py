"""What drives hourly bike rentals? Usage: python bike_sharing.py hour.csv [figure.png]

Data: UCI Bike Sharing; Fanaee-T and Gama (2013), doi:10.1007/s13748-013-0040-3.
"""

import sys

import pandas as pd
from xgboost import XGBRegressor

import tlframe

if len(sys.argv) < 2:
    sys.exit(__doc__)
hours = pd.read_csv(sys.argv[1])
# `casual` and `registered` add up to the outcome, and the other two only count time.
X = hours.drop(columns=["cnt", "casual", "registered", "instant", "dteday"])

# Columns that stand in for one another each add little, so ask about them together as well.
features = {name: [name] for name in X} | {
    "weekday + workingday + holiday": ["weekday", "workingday", "holiday"],
    "temp + atemp": ["temp", "atemp"],
}
# The hours of one day are not independent.
result = tlframe.fit(X, hours.cnt, features=features, learner=XGBRegressor(), clusters=hours.dteday)
print(result)
result.plot().figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "bike_sharing.png", dpi=110)
