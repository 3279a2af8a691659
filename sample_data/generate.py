"""Write the sample files again: python sample_data/generate.py"""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

USERS, ITEMS, TASTES, OBSERVED = 500, 30, 3, 0.4

generator = np.random.default_rng(42)
levels = generator.normal(0, 0.4, (USERS, 1)) + generator.normal(3.2, 0.4, ITEMS)
tastes = generator.normal(0, 0.65, (USERS, TASTES)) @ generator.normal(0, 0.65, (TASTES, ITEMS))
noise = generator.normal(0, 0.45, (USERS, ITEMS)) * generator.lognormal(0, 0.25, (USERS, 1))
stars = np.clip(np.round(2 * (levels + tastes + noise)) / 2, 0.5, 5)
users, items = np.nonzero(generator.random(stars.shape) < OBSERVED)

folder = Path(__file__).parent
table = pa.table({"user": users + 1, "item": items + 1, "rating": stars[users, items]})
pq.write_table(table, folder / "ratings.parquet")
rows = (f"{row['user']},{row['item']},{row['rating']}\n" for row in table.to_pylist())
(folder / "ratings.csv").write_text("user,item,rating\n" + "".join(rows))
