"""Which worker of a cluster keeps which shard."""

from collections import Counter


def moves(shards: int, current: dict[int, str], threads: dict[str, int]) -> dict[int, str]:
    """Where to send the shards that have no home, and the fewest others that even out the load."""
    ideal = _round_robin(shards, threads)
    vacancies: Counter[str | None] = Counter(ideal)
    vacancies.subtract(current.get(shard) for shard in range(shards))
    sent: dict[int, str] = {}
    # First as dealt, since neighbouring shards run at the same time and should be apart.
    for follow_ideal in (True, False):
        for shard in range(shards):
            worker = (
                ideal[shard] if follow_ideal else max(sorted(threads), key=lambda w: vacancies[w])
            )
            if shard not in sent and vacancies[current.get(shard)] < 0 < vacancies[worker]:
                vacancies[current.get(shard)] += 1
                vacancies[worker] -= 1
                sent[shard] = worker
    return sent


def _round_robin(shards: int, threads: dict[str, int]) -> list[str]:
    """A worker for each shard, in turn and in proportion to its threads."""
    counts, ideal = dict.fromkeys(sorted(threads), 0), []
    for _ in range(shards):
        ideal.append(min(counts, key=lambda worker: (counts[worker] + 1) / threads[worker]))
        counts[ideal[-1]] += 1
    return ideal
