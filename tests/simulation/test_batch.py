import math

import numpy as np
import pytest

from surveillance.likelihood import batch
from surveillance.sequential.randomness import stream
from surveillance.simulation.boundaries import pool_for
from tests.simulation.examples import AGE_GROUPS, RISK, SCRI, design, monitor

LOG_RIS = [math.log(1.5), math.log(20)]
PRE = {"name": "pre", "from": -14, "to": -1}
DESIGNS = {
    "no nuisance": (design(), 8),
    "SCRI with age groups": ({**SCRI, **AGE_GROUPS}, 6),
    "tiny looks": (design(**AGE_GROUPS), 4),
    "typical looks": (design(**AGE_GROUPS), 50),
    "age, season and a second window": (design([PRE, RISK], season="month", **AGE_GROUPS), 15),
    "collinear season and calendar": (design(season="month", calendar="month"), 10),
}


def batched(pool, looks):
    stratum, cell = pool.stratum[looks.segment], pool.table.days.indices[looks.segment]
    fit = batch.BatchLikelihood(pool.table, pool.tested)
    return fit.log_ratios(looks.sizes, stratum, cell, LOG_RIS)


@pytest.mark.parametrize("name", DESIGNS)
def test_the_batched_fit_equals_the_single_fit(name):
    written, events = DESIGNS[name]
    pool = pool_for(monitor(written, events), read=None)
    looks = pool.draw(60, 3.0, stream(1))
    each = [pool.evidence(look) for look in looks.each()]
    singly = np.array([[look.log_ratio(log_ri) for log_ri in LOG_RIS] for look in each])
    assert batched(pool, looks) == pytest.approx(singly, abs=3e-6)
    assert np.count_nonzero(singly[:, 0]) > 20
    if pool.has_nuisance:
        fits = [look.profile.maximum(0.0) for look in each if look.profile]
        at_infinity = [fit for fit in fits if np.abs(fit.theta).max() > 10]
        assert len(at_infinity) > 3


def test_a_look_that_the_batch_gives_up_on_is_fitted_singly(monkeypatch):
    pool = pool_for(monitor(design(**AGE_GROUPS), 10), read=None)
    looks = pool.draw(10, 3.0, stream(1))
    wanted = batched(pool, looks)
    monkeypatch.setattr(batch, "_MAX_STEPS", 2)
    assert np.isnan(batched(pool, looks)).any()
    assert pool.log_ratios(looks, LOG_RIS) == pytest.approx(wanted, abs=3e-6)


@pytest.mark.parametrize("keys", [{"model": "semiparametric"}, {"age_spline_df": 3}])
def test_smooth_designs_are_split_afresh_for_each_look(keys):
    pool = pool_for(monitor(design(**keys), 30), read=None)
    looks = pool.draw(8, 3.0, stream(1))
    each = [pool.evidence(look) for look in looks.each()]
    assert [look.table.event_count for look in each] == looks.sizes.tolist()
    assert [look.events_in_window for look in each] == pool.counts_in_window(looks).tolist()
    assert all(("event age" in e.table.parameters[1].name) == ("model" in keys) for e in each)
    assert pool.log_ratios(looks, [math.log(3)]).mean() > 0
