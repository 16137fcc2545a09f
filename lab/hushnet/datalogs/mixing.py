"""Noticing that a table holds several series, and which columns tell them apart."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hushnet.datalogs.cells import fold, is_missing, number, split_unit, spread
from hushnet.datalogs.options import ANY_VALUE
from hushnet.datalogs.request import Request, listing, quote
from hushnet.datalogs.spacing import Integers, evenness
from hushnet.datalogs.table import Table
from hushnet.datalogs.units import common_unit
from hushnet_observer.state_space import Array

_SOURCES = (
    "dev(ice)?|sensor|entity|mote|node|station|logger|probe|meter|machine|host|topic|series"
    "|field|measurement|metric|variable|parameter|quantity|gerät|capteur|dispositivo"
)
_PLACES = "room|site|location|zone|place|channel|ch|name|type|tags?|table|result|source|key"
_PLACES += "|pin|raum|standort"
_IDS = r"id|name|no|nr|number|eui|addr(ess)?|mac|serial|sn|u?uid|imei"
_SOURCE_NAME = re.compile(rf"({_SOURCES}) ?(?P<id>{_IDS})?")
_UNIT_NAME = re.compile(r"((?P<of>\w+) )?(units?( of measure(ment)?)?|uom|einheit|unité|unidad)")
_LABEL_NAME = re.compile(rf"(.* )?({_SOURCES}|{_PLACES}|{_IDS})( ?({_IDS}))?")
# A calendar comes round in turn, and so do a network's gateways and frequencies.
_NO_LABEL = re.compile(r"day|dow|week|month|hour|minute|shift|tariff|gateway|rx ?(metadata|info)")
_MOST_UNNAMED = 16  # series that a column of numbers may tell apart, unless its name says so

_NONE, _DOUBTFUL, _SURE = range(3)


@dataclass(frozen=True)
class _Split:
    """The rows that have a label in one column, in the file's order."""

    groups: Integers
    clock: Array
    readings: Array

    @cached_property
    def _by_time(self) -> Integers:
        return np.argsort(self.clock, kind="stable")

    @cached_property
    def _by_group(self) -> tuple[Integers, Integers]:
        """Pairs of rows that follow one another within a group."""
        order = np.lexsort((self.clock, self.groups))
        same = np.diff(self.groups[order]) == 0
        return order[:-1][same], order[1:][same]

    def takes_turns(self) -> bool:
        changes = np.count_nonzero(np.diff(self.groups[self._by_time]))
        return bool(changes > max(len(self.groups) - np.bincount(self.groups).max(), 3))

    def starts_again(self) -> bool:
        """Whether the groups follow one another in the file, but cover the same times."""
        blocks = np.split(self.clock, np.flatnonzero(np.diff(self.groups)) + 1)
        if len(blocks) > len(np.unique(self.groups)):
            return False
        low, high = np.array([(block.min(), block.max()) for block in blocks]).T
        shared = np.minimum(high[1:], high[:-1]) - np.maximum(low[1:], low[:-1])
        return bool((shared > np.minimum((high - low)[1:], (high - low)[:-1]) / 2).mean() >= 0.5)

    def share_untangled(self) -> float:
        """The share of all rows that repeat a time in the file, but not within their group."""
        before, after = self._by_group
        repeats = len(self.clock) - len(np.unique(self.clock))
        return (repeats - int((self.clock[before] == self.clock[after]).sum())) / len(self.clock)

    def is_regular(self) -> bool:
        return all(
            evenness(self.clock[self.groups == group]) > 0.8
            for group in np.argsort(-np.bincount(self.groups))[:2]
        )

    def has_own_levels(self) -> bool:
        """Whether readings differ far more from group to group than within one."""
        before, after = self._by_group
        within = np.abs(self.readings[after] - self.readings[before])
        across = np.abs(np.diff(self.readings[self._by_time]))
        within, across = within[np.isfinite(within)], across[np.isfinite(across)]
        return bool(len(within) and len(across) and 3 * within.mean() < across.mean())


def check_one_series(
    table: Table, chosen: Sequence[int], taken: Sequence[int], clock: Array, request: Request
) -> None:
    """Stop if the chosen columns mix series. `clock` has each row's time or place."""
    settled = {table.find(name, request) for name in request.options.where}
    free = [
        column
        for column in range(len(table.names))
        if column not in {*chosen, *taken, *settled}
        and may_label(table, column)
        and not _is_others_unit(table, column, chosen)
    ]
    if not free:
        return
    columns = [table.cells(column) for column in chosen]
    is_written = np.array([any(cells) for cells in zip(*columns, strict=True)])
    rows = np.flatnonzero(np.isfinite(clock) & is_written)
    rough = {cell: _roughly(cell) for cell in set(columns[0])}
    readings = np.array([rough[cell] for cell in columns[0]])
    labels = {column: np.array(table.cells(column), dtype=object) for column in free}
    keys: dict[int, Integers] = {}  # each column that parts series, with the rows that it parts
    first: dict[str, str] = {}
    while free := [column for column in free if column not in keys]:
        verdicts = {c: _judge(table, c, labels[c][rows], clock[rows], readings[rows]) for c in free}
        column = max(free, key=lambda c: (verdicts[c], _preference(table, c), -c))
        if verdicts[column] == _NONE or (keys and verdicts[column] == _DOUBTFUL):
            break
        keys[column] = rows = rows[[not is_missing(label) for label in labels[column][rows]]]
        first[table.name(column)] = _example(labels[column][rows], readings[rows])
        if verdicts[column] == _DOUBTFUL:
            request.warnings.append(
                f"Read all rows as one series, though {_describe(table, column, labels[column])}. "
                f"To read one, set {request.setting('where', request.options.where | first)}"
            )
            return
        rows = rows[labels[column][rows] == first[table.name(column)]]
    if keys:
        column, rows = next(iter(keys.items()))
        second = rows[np.argmax(labels[column][rows] != labels[column][rows[0]])]
        causes = ", and ".join(_describe(table, c, labels[c][kept]) for c, kept in keys.items())
        remedy = (
            "Convert the readings to one unit, or choose one."
            if _holds_units(table, column)
            else f"Choose one, or give {ANY_VALUE} as the value if the rows are one series."
        )
        raise request.error(
            f"the file mixes series: {causes}. {remedy} For example, set "
            f"{request.setting('where', request.options.where | first)}",
            table.rows[second].line,
        )


def _describe(table: Table, column: int, labels: Sequence[str] | Array) -> str:
    written = [str(label) for label in dict.fromkeys(labels) if label]
    return f"{quote(table.name(column))} is {listing(written, 8)}"


def _example(labels: Array, readings: Array) -> str:
    """The label of a long series of numbers: the first with at least half the most."""
    groups, names = _grouped(labels)
    counts = np.bincount(groups, np.isfinite(readings))
    return names[int(np.argmax(2 * counts >= counts.max()))]


def _grouped(labels: Array) -> tuple[Integers, list[str]]:
    index = {label: group for group, label in enumerate(dict.fromkeys(labels))}
    return np.array([index[label] for label in labels], dtype=np.int64), list(map(str, index))


def _roughly(cell: str) -> float:
    value = number(split_unit(cell)[0].replace(",", "."), ".")
    return value if value is not None and abs(value) < 1e100 else np.nan


def _words(table: Table, column: int) -> str:
    return fold(re.sub(r"(?<=[a-z])(?=[A-Z])|[-#]", " ", table.own_name(column)))


def label_rank(table: Table, column: int) -> int:
    """2 for a name that only a label of series has, 1 for one that it may have, or else 0."""
    words = _words(table, column)
    source = _SOURCE_NAME.fullmatch(words)
    if words == "dev addr":  # a LoRaWAN device gets a new one whenever it joins
        return 1
    if source and (source["id"] or table.kinds[column] != "number"):  # 'sensor' may be a reading
        return 2
    return 2 if _holds_units(table, column) else int(bool(_LABEL_NAME.fullmatch(words)))


def _preference(table: Table, column: int) -> int:
    """Of columns that part the same series, the best to name. InfluxDB numbers its tables anew."""
    if table.names[column] == "table":
        return -1
    return 2 * label_rank(table, column) - _holds_units(table, column)


def _holds_units(table: Table, column: int) -> bool:
    if table.kinds[column] == "number":
        return False
    if _UNIT_NAME.fullmatch(_words(table, column)):
        return True
    sample = {cell for _, cells in spread(table.rows) for cell in cells[column : column + 1]} - {""}
    if len(sample) < 2 or not all(split_unit(f"1 {cell}")[1] == cell for cell in sample):
        return False
    # States, such as A and B, may be spelled like units too, but not like related ones.
    return all("°" in cell for cell in sample) or bool(common_unit({cell: [] for cell in sample}))


def _is_others_unit(table: Table, column: int, chosen: Sequence[int]) -> bool:
    """Whether a column is such as 'power_unit', beside a 'power' that was not chosen."""
    name = _UNIT_NAME.fullmatch(_words(table, column))
    owners = [c for c in range(len(table.names)) if name and _words(table, c) == name["of"]]
    return bool(owners) and not table.sources and not set(owners).intersection(chosen)


def may_label(table: Table, column: int) -> bool:
    if table.kinds[column] in ("date", "clock") or _NO_LABEL.search(fold(table.names[column])):
        return False
    if label_rank(table, column):
        return True
    sample = {cell for _, cells in spread(table.rows) for cell in cells[column : column + 1]}
    if table.kinds[column] == "number":
        return len(sample) <= _MOST_UNNAMED and all(cell.isdecimal() for cell in sample if cell)
    return table.kinds[column] == "text"


def _judge(table: Table, column: int, labels: Array, clock: Array, readings: Array) -> int:
    """Whether a column tells series apart, by its name and by how its groups of rows behave."""
    groups, names = _grouped(labels)
    rank, sizes = label_rank(table, column), np.bincount(groups)
    is_series = ~np.array(list(map(is_missing, names)), dtype=bool) & (sizes >= 3 - rank)
    kept = is_series[groups]
    if is_series.sum() < 2 or 2 * is_series.sum() > kept.sum():
        return _NONE
    if rank == 2:
        return _SURE
    split = _Split(groups[kept], clock[kept], readings[kept])
    is_text = table.kinds[column] == "text"
    if split.starts_again() or split.share_untangled() > (0.1 if rank or is_text else 0.45):
        return _SURE
    if not split.takes_turns():
        in_blocks = np.count_nonzero(np.diff(split.groups)) < is_series.sum()
        return _DOUBTFUL if rank and in_blocks else _NONE
    signs = rank + split.is_regular() + split.has_own_levels()
    return _SURE if signs >= 2 else _DOUBTFUL if signs and is_text else _NONE
