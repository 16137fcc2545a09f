"""A contest in words and rows, the same for comparisons and sweeps, in the terminal and reports."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from hushnet.studies.contests import FEWEST_PAIRS
from hushnet.wording import UNKNOWN, Summary, as_share, counted, listed, scaled, significant

MAX_NAMED, MAX_LIST = 4, 80  # names in a tie, and their characters
HOW_TO_READ = (
    "Differences are from the first row, seed by seed. Their intervals are widened for the number "
    "of rivals, so that chance names a winner at most one time in 20. A mean's interval is at 95%."
)
ON_A_LOG = (
    "Every seed replays the same log, and changes only the filter's draws and the link's faults. "
    "So the intervals hold for this log, and say nothing of other samples."
)


class Quantity(NamedTuple):
    name: str
    unit: str = ""

    def show(self, value: float | None) -> str:
        return scaled(value, self.unit) if self.unit else significant(value)

    def show_mean(self, interval: Summary | None) -> str:
        """With ± its interval's half-width, or with both ends if a limit has cut one."""
        if interval is None:
            return UNKNOWN
        mean, low, high = interval["mean"], interval["low"], interval["high"]
        if high is None or low == high:
            return self.show(mean)
        if abs((high - mean) - (mean - low)) > 1e-6 * (high - low) + 1e-12 * abs(mean):
            return f"{self.show(mean)} ({self.show(low)} to {self.show(high)})"
        margin = f"{(high - mean) / mean:.1%}" if self.unit else significant(high - mean, 2)
        return f"{self.show(mean)} ± {margin}"


COSTS = {
    "communication_rate": Quantity("Rate"),
    "total_bytes": Quantity("Bytes", "B"),
    "energy_j": Quantity("Energy", "J"),
}
ERRORS = {
    "rmse": Quantity("RMSE"),
    "reconstruction_rmse": Quantity("Signal RMSE"),
    "cross_entropy": Quantity("Cross-entropy"),
}
CALIBRATION = {"nees": Quantity("NEES"), "interval_coverage": Quantity("Coverage")}


def without_winner(seeds: int, observed: str) -> str:
    """The verdict on fewer than FEWEST_PAIRS seeds. `observed` says what came out on them."""
    count, these = ("one seed", "this seed") if seeds == 1 else ("two seeds", "these seeds")
    return (
        f"No winner: {count} cannot tell a difference from chance; try --seeds 10. "
        f"On {these}, {observed}"
    )


@dataclass(frozen=True)
class Standings:
    """One of a summary's `contests`. The mappings' keys are those that the contest uses."""

    measure: str
    contest: Summary
    entries: Mapping[Any, Summary]
    labels: Mapping[Any, str]

    @property
    def quantity(self) -> Quantity:
        return (COSTS | ERRORS)[self.measure]

    def ranked(self) -> list[tuple[Any, Summary]]:
        """All but the leader with their differences from it, the nearest first."""
        found = [
            (name, entry["differences"][self.measure])
            for name, entry in self.entries.items()
            if self.measure in entry["differences"]
        ]
        return sorted(found, key=lambda pair: (not pair[1]["relative"], pair[1]["estimate"]))

    def sentence(self, title: str) -> str:
        """`title` is such as "Cheapest at equal Δ"."""
        leader, tied = self.contest["leader"], self.contest["tied"]
        label, mean = self.labels[leader], self.entries[leader]["means"][self.measure]
        figure = f"a mean of {self.quantity.show(mean['mean'])} over {counted(mean['n'], 'run')}"
        if tied:
            places = {name: place for place, (name, _) in enumerate(self.ranked())}
            rivals = sorted(tied[1:], key=lambda name: places.get(name, len(places)))
            names = listed([self.labels[name] for name in (leader, *rivals)], MAX_NAMED)
            if len(names) > MAX_LIST:
                return f"{title}: a tie of {len(tied):,}. One of them is {label}, with {figure}."
            return f"{title}: a tie between {names}. The first has {figure}."
        nearest = next((each for each in self.ranked() if self.outcome(*each) == "beaten"), None)
        if not self._won or nearest is None:
            return f"{title}: no winner. The only one that can be judged is {label}, with {figure}."
        name, gap = nearest
        return (
            f"{title}: {label}, with {figure}. Next is {self.labels[name]}, at "
            f"{self._gap(gap, 'estimate')} ({self._interval(gap)})."
        )

    def table(self, limit: int) -> tuple[list[str], list[list[str]]]:
        """The leader, and the nearest others up to `limit` rows in all."""
        leader, ranked = self.contest["leader"], self.ranked()
        rows = [[*self._figures(leader), "", "", "", "winner" if self._won else "leader"]]
        for name, gap in ranked[: limit - 1]:
            cells = [self._gap(gap, "estimate"), self._interval(gap)]
            cells += [f"{gap['higher']:,} of {gap['n']:,}", self.outcome(name, gap)]
            rows.append([*self._figures(name), *cells])
        title = self.quantity.name
        title += f", the first {limit:,} of {len(ranked) + 1:,}" * (len(ranked) >= limit)
        risk = 100 * (1 - self.contest["confidence"])
        level = f"{100 - float(f'{risk:.2g}'):.8g}% interval"
        return [title, "Mean", "Median", "Difference", level, "Higher in", ""], rows

    def outcome(self, name: object, gap: Summary) -> str:
        if name in self.contest["unfit"]:
            return "unfit" if self.entries[name].get("within_limits", True) else "unranked"
        if gap["n"] < FEWEST_PAIRS:
            return "too few seeds"
        return "tie" if name in self.contest["tied"] else "beaten"

    def remarks(self) -> Iterator[str]:
        """A tied rival may be surely lower in a typical seed, and yet not have the lowest mean."""
        for name, gap in self.ranked():
            means = (self.entries[n]["means"][self.measure] for n in (name, self.contest["leader"]))
            ours, leaders = (each["mean"] for each in means)
            surely_lower = gap["n"] >= FEWEST_PAIRS and gap["high"] < 0
            if surely_lower and ours > leaders and name in self.contest["tied"]:
                yield (
                    f"{self.labels[name]}: it is lower in {self.quantity.name} in "
                    f"{gap['n'] - gap['higher']} of {gap['n']} seeds, but not in the mean."
                )

    @property
    def _won(self) -> bool:
        return self.contest["winner"] is not None

    def _figures(self, name: object) -> list[str]:
        mean = self.entries[name]["means"][self.measure]
        return [
            self.labels[name],
            self.quantity.show_mean(mean),
            self.quantity.show(mean["median"]),
        ]

    def _gap(self, gap: Summary, part: str) -> str:
        value: float = gap[part]
        if gap["relative"]:
            return as_share(value)
        return "+" * (value > 0) + "−" * (value < 0) + self.quantity.show(abs(value))

    def _interval(self, gap: Summary) -> str:
        if gap["low"] is None:
            return UNKNOWN
        return f"{self._gap(gap, 'low')} to {self._gap(gap, 'high')}"
