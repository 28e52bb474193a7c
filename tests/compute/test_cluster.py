"""Parallel work on local processes, and on a real Dask scheduler and workers on loopback."""

import os
import pickle
import signal
import sys
from contextlib import ExitStack, closing
from datetime import date
from unittest import mock

import pytest

from surveillance.compute import cluster, local, open_workers
from surveillance.errors import SurveilError
from surveillance.series.dossier import build_dossier
from surveillance.settings.compute import ComputeSettings
from surveillance.sources import open_source
from tests.support.command import surveil
from tests.support.postgres import free_port
from tests.support.reference import assert_matches
from tests.support.site import Process, monitor, toml, wait_for

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("cluster")]


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("dask"), free_port()
    dask, address = [sys.executable, "-m", "dask"], f"tcp://127.0.0.1:{port}"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:
        main = stack.enter_context(
            Process([*dask, "scheduler", *loopback, "--port", str(port)], folder)
        )
        for _ in range(2):
            worker = [*dask, "worker", address, *loopback, "--nthreads", "1", "--no-nanny"]
            stack.enter_context(Process(worker, folder))
        wait_for(lambda: main.log.count("Register worker") == 2)
        yield address


def test_a_dossier_is_the_same_on_a_cluster_and_sends_it_no_identifier(site, scheduler):
    sent = []

    class Watched:
        def map(self, function, tasks, label):
            sent.append(pickle.dumps((function, tasks)))
            return remote.map(function, tasks, label)

    with (
        site.service() as service,
        closing(open_source(service.configuration.source)) as source,
        open_workers(ComputeSettings(cores=1)) as here,
        open_workers(ComputeSettings(scheduler=scheduler)) as remote,
    ):
        [watched], day = service.configuration.monitor, date(2019, 12, 31)
        assert build_dossier(source, watched, day, Watched()) == build_dossier(
            source, watched, day, here
        )
    assert sent and not any(b"patient-" in task for task in sent)


def test_a_fit_runs_on_the_cluster(site, scheduler):
    study = site.folder / "study.toml"
    written = f"source = {toml(site.settings['source'])}\ndesign = {toml(monitor()['design'])}\n"
    study.write_text(written)
    alone = surveil("fit", study, "--json").json()
    study.write_text(f"{written}compute = {toml({'scheduler': scheduler})}")
    with mock.patch(
        "surveillance.studies.fitting.solve", side_effect=AssertionError("fitted here")
    ):
        assert_matches(surveil("fit", study, "--json").json(), alone, 1e-9)


def test_a_plan_is_the_same_on_a_cluster(site, scheduler):
    assumed = ("--events-per-interval", 20, "--coverage", 0.5, "--interval", "1 year")
    plan = ("plan", "harm", *assumed, "--runs", 100, "--ri", 3)
    alone = site.json(*plan)
    assert site.configure(compute={"scheduler": scheduler}).json(*plan) == alone


def test_a_bootstrap_is_the_same_when_a_worker_is_killed(site, scheduler, monkeypatch):
    design = monitor(
        design={"model": "event-dependent-exposure", "bootstrap": {"replicates": 120}}
    )["design"]
    study = site.folder / "study.toml"
    study.write_text(f"source = {toml(site.settings['source'])}\ndesign = {toml(design)}\n")
    alone = surveil("fit", study, "--json").json()
    killed = []

    def finished(pool, futures, original=cluster.ClusterPool._finished):
        if len(futures) > 2 and not killed:
            busy = wait_for(lambda: [w for w, tasks in pool._client.processing().items() if tasks])
            killed.extend(pool._client.run(os.getpid, workers=busy[:1]).values())
            os.kill(killed[0], signal.SIGKILL)
        return original(pool, futures)

    monkeypatch.setattr(cluster.ClusterPool, "_finished", finished)
    study.write_text(f"{study.read_text()}compute = {toml({'scheduler': scheduler})}")
    assert surveil("fit", study, "--json").json() == alone
    assert killed


def test_an_absent_scheduler_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    settings = ComputeSettings(scheduler=f"tcp://127.0.0.1:{free_port()}")
    with open_workers(settings) as workers, pytest.raises(SurveilError, match="is unreachable"):
        workers.map(abs, [1], "work")


def test_local_processes_keep_the_order_and_report_a_death(monkeypatch):
    monkeypatch.setattr(local, "_SECONDS_WORTH_A_POOL", 0)
    with open_workers(ComputeSettings(cores=2)) as workers:
        assert workers.map(abs, range(0, -20, -1), "work") == list(range(20))
        with pytest.raises(SurveilError, match="worker process died"):
            workers.map(signal.raise_signal, [signal.SIGKILL] * 2, "work")
