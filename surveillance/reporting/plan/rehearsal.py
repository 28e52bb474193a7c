"""A rehearsal as sentences and tables, for the terminal and for one page."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from surveillance.diagnostics.rehearsal import ENOUGH_POWER, Planted, Rehearsed
from surveillance.reporting.numbers import counted
from surveillance.reporting.sections import Section
from surveillance.reporting.strict_json import plain
from surveillance.reporting.templating import templates_of

_ALWAYS = (
    "Records that arrive late. The past is complete, so real signals will come later than these.",
    "An epidemic, or a new way of coding, that the rehearsed months did not have.",
)
_OF_A_SHAM = (
    "Illness that postpones a dose, and codes that are noted at the vaccination visit. Sham doses "
    "ignore everyone's health. To try those, name an earlier product with --like CODE.",
)
_OF_A_PRODUCT = (
    "Whether a signal is false. The earlier product may cause the outcome, and it went to its own "
    "people in its own order.",
)


@dataclass(frozen=True)
class RehearsalView:
    name: str
    monitors: Sequence[Rehearsed]
    labels: Mapping[str, str]  # by the monitor's name
    product: tuple[str, ...]

    @property
    def doubted(self) -> list[Rehearsed]:
        return [one for one in self.monitors if one.signals_falsely]

    @property
    def rehearsed(self) -> list[Rehearsed]:
        return [one for one in self.monitors if not one.not_rehearsed]

    @property
    def limits(self) -> tuple[str, ...]:
        return *(_OF_A_PRODUCT if self.product else _OF_A_SHAM), *_ALWAYS

    def verdict(self) -> str:
        done, doubted = self.rehearsed, len(self.doubted)
        how = "without a planted harm" if self.product else "falsely beyond chance"
        text = f"Of {counted(len(done), 'monitor')} rehearsed, {doubted or 'none'} "
        text += f"{'signal' if doubted > 1 else 'signals'} {how}."
        if blind := sum(not one.detectable for one in done):
            text += f" {blind:,} found none of the planted harms reliably."
        if left_out := len(self.monitors) - len(done):
            text += f" {left_out:,} could not be rehearsed."
        return text

    def method(self) -> str:
        done = self.rehearsed
        first = min(one.first_day for one in done if one.first_day)
        last = max(one.last_day for one in done if one.last_day)
        doses = f"the doses of {', '.join(self.product)}" if self.product else "sham doses"
        false, runs = sum(one.false_signals for one in done), sum(one.null_runs for one in done)
        return (
            f"The real looks ran on the source's own events from {first} to {last}, with {doses}. "
            f"Without a planted harm, {false:,} of {counted(runs, 'run')} signalled. Each harm "
            f"was planted {done[0].runs} times, so its figures are rough; --runs sharpens them."
        )

    def sections(self) -> Iterator[Section]:
        """Yield the tables, with what needs action first."""
        if rows := [self._doubt(one) for one in self.doubted]:
            title = "Signals without a planted harm" if self.product else "False signals"
            yield Section(title, ["Monitor", "Runs>", "Likely cause", "Remedy"], rows)
        if rows := [[self._label(m), m.not_rehearsed] for m in self.monitors if m.not_rehearsed]:
            yield Section("Not rehearsed", ["Monitor", "Why"], rows)
        if rows := [self._power(one) for one in self.rehearsed]:
            title = f"The least relative incidence that {ENOUGH_POWER:.0%} of runs found"
            headers = ["Monitor", "Expected in window>", "False signals>", "Finds RI>", "By day>"]
            yield Section(title, [*headers, "Planted harms found"], rows)

    def _label(self, one: Rehearsed) -> str:
        return self.labels.get(one.monitor) or one.monitor

    def _doubt(self, one: Rehearsed) -> list[str]:
        cause = " ".join(f"{cause.title}: {cause.summary}" for cause in one.causes)
        remedy = " ".join(cause.remedy for cause in one.causes)
        return [
            self._label(one),
            f"{one.false_signals} of {one.null_runs}",
            cause or "No check finds a cause. It may be chance, or a wave that differs by age.",
            remedy or "Rehearse it alone with more --runs; if it persists, split it by age.",
        ]

    def _power(self, one: Rehearsed) -> list[str]:
        least: Planted | None = one.detectable
        finds = [f"{least.ri:g}", f"{least.median_day:.0f}"] if least else ["none", "–"]
        return [
            self._label(one),
            f"{one.expected_in_window:,.1f}",
            f"{one.false_signals} of {one.null_runs}",
            # A monitor that signals anyway seems to find everything.
            *(["?", "?"] if one.signals_falsely else finds),
            "; ".join(f"RI {p.ri:g} in {p.signals} of {one.runs}" for p in one.planted),
        ]

    def document(self) -> dict[str, Any]:
        return plain(
            {
                "name": self.name,
                "like": self.product,
                "verdict": self.verdict(),
                "monitors": [asdict(one) for one in self.monitors],
                "cannot_show": self.limits,
            }
        )

    def page(self) -> str:
        return (
            templates_of("surveillance.reporting").get_template("rehearsal.html").render(view=self)
        )
