"""Which worker of a cluster keeps which shard."""

from collections import Counter


def moves(shards: int, homes: dict[int, str], threads: dict[str, int]) -> dict[int, str]:
    """Where to send the shards that have no home, and the fewest others that even out the load."""
    dealt = _deal(shards, threads)
    room: Counter[str | None] = Counter(dealt)
    room.subtract(homes.get(shard) for shard in range(shards))
    sent: dict[int, str] = {}
    # First as dealt, since neighbouring shards run at the same time and should be apart.
    for as_dealt in (True, False):
        for shard in range(shards):
            worker = dealt[shard] if as_dealt else max(sorted(threads), key=lambda w: room[w])
            if shard not in sent and room[homes.get(shard)] < 0 < room[worker]:
                room[homes.get(shard)] += 1
                room[worker] -= 1
                sent[shard] = worker
    return sent


def _deal(shards: int, threads: dict[str, int]) -> list[str]:
    """A worker for each shard, in turn and in proportion to its threads."""
    counts, dealt = dict.fromkeys(sorted(threads), 0), []
    for _ in range(shards):
        dealt.append(min(counts, key=lambda worker: (counts[worker] + 1) / threads[worker]))
        counts[dealt[-1]] += 1
    return dealt
