import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from commands import summary, table, two_roads
from truth import approx

import jaxnet as jn
from jaxnet.io.results.export import write_csv
from jaxnet.io.results.trips import trip_columns

OUT = Path("results/calibrate")


def assert_runs_again(jaxnet, *source):
    """With the options that the results give."""
    notes = " ".join(summary(OUT)["notes"])
    jaxnet("assign", *source, *shlex.split(re.search(r"run, add (.*?)\.( |$)", notes)[1]))
    flows = (table(folder / "links.csv")["flow"] for folder in (OUT, Path("results/assign")))
    np.testing.assert_allclose(*flows, rtol=1e-6, atol=1e-6)


def test_two_roads_by_hand(jaxnet, tmp_path):
    # 70 trips split 30 and 40, at a cost of 40. The 40 trips as given split 20 and 20.
    study = two_roads(tmp_path / "in", "[calibration]\nregularisation = 0\n")
    Path("counts.csv").write_text("link,count,held_out\na,30,no\nb,40,yes\n")
    ran = jaxnet("calibrate", study, "--counts", "counts.csv", "--trips-factor", 1)
    found = summary(OUT)["calibration"]
    assert found["fitted"]["before"]["rmse"] == approx(10)
    assert found["held_out"]["before"]["rmse"] == approx(20)
    assert found["held_out"]["after"]["rmse"] < 1e-3 and found["converged"]
    assert found["held_out"]["after"]["geh_under_5"] == 1
    assert table(OUT / "trips.csv")["trips"].tolist() == approx([70], rel=1e-4)
    assert table(OUT / "counts_fit.csv")["geh_before"].tolist() == approx([2, (40 / 3) ** 0.5])
    assert "On the 1 count that had no part in the fit, RMSE went from 20 " in ran.out
    page = (OUT / "report.html").read_text("utf-8")
    assert "Modelled flow against Count" in page and "geh_after" in page
    assert_runs_again(jaxnet, study)


def test_classes_a_factor_a_demand_column_and_the_delay_run_again(jaxnet, tmp_path):
    classes = '[[classes]]\nname = "car"\nshare = 0.75\n[[classes]]\nname = "van"\nshare = 0.25\n'
    more = f'trips_factor = 0.5\n{classes}[demand]\nmodel = "exponential"\nk = "k"\n'
    study = two_roads(tmp_path / "in", more, trips="origin,destination,trips,k\n1,2,120,0.01\n")
    Path("counts.csv").write_text("link,class,count\na,,26\nb,,40\nb,van,15\n")
    jaxnet("calibrate", study, "--counts", "counts.csv", "--parameters", "b", "--max-steps", 20)
    assert summary(OUT)["calibration"]["held_out"] is None
    assert summary(OUT)["calibration"]["factors"]["b"] > 1.01
    assert_runs_again(jaxnet, study)


@pytest.mark.slow
def test_theta_and_an_adaptive_set_run_again(jaxnet):
    truth = jn.adapt_routes(jn.load("city:5", trips_factor=1.4, theta=1.0))
    write_csv(Path("counts.csv"), {"link": truth.network.link_ids, "count": jn.solve(truth).flow})
    options = ["--counts", "counts.csv", "--parameters", "theta", "--regularisation", 0.01]
    jaxnet("calibrate", "city:5", "--route-set", "adaptive", *options)
    held = summary(OUT)["calibration"]["held_out"]
    assert held["after"]["rmse"] < 0.2 * held["before"]["rmse"]
    assert_runs_again(jaxnet, "city:5", "--route-set", "adaptive")


def test_faults_come_before_any_work(jaxnet, tmp_path):
    study = two_roads(tmp_path / "in")
    assert "--counts" in jaxnet("calibrate", study, status=2).err
    Path("counts.csv").write_text("link,count\na,30\nc,40\n")
    ran = jaxnet("calibrate", study, "--counts", "counts.csv", status=2)
    assert "counts.csv, line 3: link is 'c'" in ran.err and not OUT.exists()

    Path("counts.csv").write_text("link,count\na,30\n")
    Path("trips.csv").write_text("origin,destination,trips\n1,2,9\n")
    options = ["--counts", "counts.csv", "--trips", "trips.csv", "--out", "."]
    assert "would overwrite the input" in jaxnet("calibrate", study, *options, status=2).err


def test_trips_are_written_under_the_zones_own_ids(tmp_path):
    # Zones 10 and 20 lie at each other's nodes. Zone 30 has no trips, and may not be passed.
    files = {
        "links.csv": "from,to,time,capacity\n10,20,9,50\n20,10,9,50\n10,5,1,50\n5,20,1,50\n",
        "nodes.csv": "node,x,y,zone_id\n10,0,0,20\n20,2,0,10\n5,1,1,30\n",
        "trips.csv": "origin,destination,trips\n20,10,7\n10,20,3\n30,10,0\n",
    }
    (folder := tmp_path / "in").mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
    model = jn.load(folder, no_through="zones")
    write_csv(tmp_path / "again.csv", trip_columns(model))
    again = jn.load(folder, no_through="zones", trips=tmp_path / "again.csv")
    assert jn.solve(again).flow == approx([7, 3, 0, 0])


def test_a_failure_leads_the_results_and_follows_the_trips(jaxnet, tmp_path):
    study = two_roads(tmp_path / "in", "[calibration]\nregularisation = 0\n")
    Path("counts.csv").write_text("link,count,held_out\na,30,no\nb,90,yes\n")
    ran = jaxnet("calibrate", study, "--counts", "counts.csv")
    found = summary(OUT)["calibration"]
    assert ran.out.splitlines()[1].startswith("The calibration fails its validation.")
    assert (found["passed"], found["suspect"], found["held_out"]["rmse_of_mean"]) == (False, [], 60)
    assert found["moved_most"] == [
        {"origin": 1, "destination": 2, "before": 40, "after": approx(70, rel=1e-4)}
    ]

    copy = (OUT / "trips.csv").rename("copy.csv")
    assert "failed its validation" in jaxnet("assign", study, "--trips", copy).err
    assert "failed its validation" in Path("results/assign/report.html").read_text("utf-8")
    Path("counts.csv").write_text("link,count,held_out\na,30,no\nb,40,yes\n")
    jaxnet("calibrate", study, "--counts", "counts.csv", "--trips", copy)
    assert summary(OUT)["calibration"]["passed"] and "calibration" not in table(OUT / "trips.csv")


def test_capacities_and_times_fitted_by_a_column_run_again(jaxnet, tmp_path):
    # With a at 12 + 1.2 x and b at 20 + y / 2, the 40 trips split 280 / 17 and 400 / 17.
    study = two_roads(tmp_path / "in", "[calibration]\nregularisation = 100\n")
    Path("seen.csv").write_text(f"link,count,time\na,{280 / 17},{540 / 17}\nb,{400 / 17},\n")
    options = ["--counts", "seen.csv", "--parameters", "free_flow_time", "--by", "link"]
    jaxnet("calibrate", study, *options)
    assert table(OUT / "links.csv")["free_flow_time"].tolist() == approx([12, 20], rel=1e-3)
    assert_runs_again(jaxnet, study)
    assert "free_flow_time" in table(Path("results/assign/links.csv"))  # for a run after that
