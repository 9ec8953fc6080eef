"""The sums of every month. They are kept in the store, and worked out again only for months that changed."""

import json
from collections.abc import Sequence
from typing import Any

from tiltcore.report.outline import Month
from tiltcore.store import report_months as queries
from tiltcore.store.connection import Store
from tiltcore.versioning import code_digest

Sums = dict[str, list[list[Any]]]  # by topic: the rows of its query, without the month


def read_month_sums(store: Store, months: Sequence[Month], models: list[str]) -> dict[str, Sums]:
    """`models` are those whose error is wanted by sky class and sun height."""
    kept = {key: json.loads(text) for key, text in queries.kept_sums(store).items()}
    inputs = {
        month.key: [code_digest(), models, *month.days, month.revision, month.first_days, month.goes_on]
        for month in months
    }
    changed = [month for month in months if kept.get(month.key, [None])[0] != inputs[month.key]]
    if changed:
        fresh = {key: [inputs[key], sums] for key, sums in _summed(store, changed, models).items()}
        queries.keep_sums(store, {key: json.dumps(one, separators=(",", ":")) for key, one in fresh.items()})
        kept |= fresh
    return {month.key: kept[month.key][1] for month in months}


def _summed(store: Store, months: Sequence[Month], models: list[str]) -> dict[str, Sums]:
    days = (months[0].days[0], months[-1].days[1])
    topics = {
        "coverage": queries.coverage_sums(store, days, months[-1].first_days),
        "flags": queries.flag_sums(store, days),
        "sky": queries.sky_sums(store, days),
        "scored": queries.scored_sums(store, days),
        "models": queries.model_sums(store, days),
        "classes": queries.class_sums(store, days, models),
    }
    sums: dict[str, Sums] = {month.key: {topic: [] for topic in topics} for month in months}
    for topic, rows in topics.items():
        for key, *row in sorted(rows):
            if key in sums:
                sums[key][topic].append(row)
    return sums
