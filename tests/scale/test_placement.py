from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from ebmc_cli.engine.placement import moves

clusters = st.dictionaries(st.sampled_from("abcdef"), st.integers(1, 4), min_size=1)


@given(st.integers(1, 64), clusters, clusters)
def test_shards_end_evenly_spread_and_none_moves_needlessly(shards, earlier, threads):
    before = {shard: w for shard, w in moves(shards, {}, earlier).items() if w in threads}
    sent = moves(shards, before, threads)
    after = before | sent
    assert sorted(after) == list(range(shards))
    counts = Counter(after.values())
    busiest = max(counts[worker] / n for worker, n in threads.items())
    assert all((counts[worker] + 1) / n >= busiest for worker, n in threads.items())
    assert len(sent) == (counts - Counter(before.values())).total()
    assert moves(shards, after, threads) == {}
