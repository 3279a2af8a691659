"""Which worker of a cluster keeps which shard."""

from collections import Counter


def moves(shards: int, current: dict[int, str], threads: dict[str, int]) -> dict[int, str]:
    """Assign each unplaced shard to a worker, and move as few others as will balance the load."""
    ideal = _round_robin(shards, threads)
    vacancies: Counter[str | None] = Counter(ideal)
    vacancies.subtract(current.get(shard) for shard in range(shards))
    sent: dict[int, str] = {}
    # Prefer the round-robin worker, since consecutive shards run at the same time.
    for follow_ideal in (True, False):
        for shard in range(shards):
            emptiest = max(sorted(threads), key=lambda w: vacancies[w])
            worker = ideal[shard] if follow_ideal else emptiest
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
