"""The database's counts, those made in memory and those made day by day are the same."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from surveillance.cases.records import Request
from surveillance.protocol.design import Design
from surveillance.sources.frames import FrameSource
from tests.concurrent.populations import (
    FIRST,
    LAST,
    daily,
    designs,
    frames,
    naive_counts,
    populations,
)
from tests.core.people import day
from tests.sources.samples import source
from tests.support.databases import load_frames


def counted(opened, written, first=FIRST, last=LAST):
    request = Request.of(Design.parse(written, "design"), first, last)
    return daily(opened.read(request).denominators)


@pytest.mark.long
@settings(max_examples=150)
@given(populations, designs(), st.sampled_from([(None, None), (day(30), day(36))]))
def test_three_ways_of_counting_agree(url, persons, written, days):
    tables = frames(persons)
    wanted = naive_counts(persons, written, days[0] or FIRST, days[1] or LAST)
    assert counted(FrameSource(tables), written, *days) == wanted
    load_frames(tables, url)
    assert counted(source(url=url), written, *days) == wanted
