"""How much a refuted finding must have grown to reopen."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from surveillance.reporting.finding.news import _grown
from surveillance.reporting.finding.parts import LookSummary
from surveillance.reporting.masking import Masking

JUDGED = datetime(2022, 1, 1, tzinfo=UTC)


def summary(in_window, is_clear):
    return LookSummary(None, in_window, 100, 5.0, (3.0, 1.5, 6.0), is_clear)


@pytest.mark.parametrize(
    ("then", "now", "has_crossed", "reopens"),
    [
        ((6, True), (15, True), False, False),
        ((6, True), (16, True), False, True),
        ((6, True), (16, False), False, False),
        ((20, True), (39, True), False, False),
        ((20, True), (40, True), False, True),
        ((20, False), (30, True), False, True),
        ((4, True), (7, True), True, False),
        ((4, True), (8, True), True, True),
        ((20, True), (29, True), True, False),
        ((20, True), (30, True), True, True),
    ],
)
def test_cases_in_the_window_and_whether_chance_was_ruled_out(then, now, has_crossed, reopens):
    part = Mock(
        now=summary(*now), at=lambda _: summary(*then), signals=[Mock(id=1)], masking=Masking(5)
    )
    crossed_at = JUDGED + timedelta(1 if has_crossed else -1)
    crossing = SimpleNamespace(look=2, signal_id=1, taken_at=crossed_at)
    view = SimpleNamespace(signalled=[part], audit_log=[crossing])
    assert any(_grown(view, JUDGED)) == reopens
