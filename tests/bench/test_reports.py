import csv
import io
import itertools
import re

import matplotlib.colors
import numpy as np
import pytest
from support import ROOT

import partmap as pm


def record(entrant, graph, cost, status="ok", **changes):
    instance = {
        "graph": graph,
        "graph_checksum": 0,
        "machine": "2",
        "machine_checksum": 0,
        "seed": 0,
    }
    run = {"entrant": entrant, "threads": 1, "imbalance_bound": 0.03, "status": status}
    figures = {"cost": cost, "seconds": 1 / (cost or 1), "cpu_seconds": 1, "peak_memory": 1}
    return instance | run | figures | changes


def test_means_tables_and_profiles():
    name = "=a_b|c&$"
    records = [record("base", graph, 10) for graph in "xyz"]
    records += [
        record(name, "x", 5),
        record(name, "y", 80, "unbalanced"),
        record(name, "z", 1, "crashed"),
    ]
    rows = pm.bench.summarize(records, "base")
    assert (rows[1]["cost"], rows[1]["seconds"]) == pytest.approx((2, 0.5))
    assert (rows[1]["compared"], rows[1]["unbalanced"], rows[1]["failed"]) == (2, 1, 1)
    assert list(csv.reader(io.StringIO(pm.bench.format_table(rows, "csv"))))[2][0] == "'" + name
    assert r"=a\_b\|c\&\$" in pm.bench.format_table(rows, "markdown")
    assert r"=a\_b\textbar{}c\&\$" in pm.bench.format_table(rows, "latex")
    base, other = pm.bench.plot_profile(records).lines
    assert (base.get_ydata()[-1], other.get_ydata()[-1]) == pytest.approx((1, 1 / 3))
    assert pm.bench.plot_tradeoff(records, "base").lines[1].get_xydata()[0] == pytest.approx(
        [0.5, 2]
    )


@pytest.mark.parametrize("loss", [1e-9, 1, 180])
def test_a_loss_against_a_cost_of_zero_is_a_loss_and_two_zeros_are_a_draw(loss):
    records = [record("base", "x", 0), record("loser", "x", loss), record("equal", "x", 0)]
    _, loser, equal = pm.bench.summarize(records, "base")
    assert loser["cost"] >= 2 and equal["cost"] == 1 and loser["zeros"] == 1
    assert pm.bench.summarize(records, "loser")[0]["cost"] == pytest.approx(1 / loser["cost"])


def test_unsupported_is_not_failed():
    statuses = "ok", "unsupported", "unsupported", "timeout"
    (row,) = pm.bench.summarize([record("a", i, 1, own) for i, own in enumerate(statuses)])
    assert (row["failed"], row["unsupported"]) == (1, 2)


def test_unlike_runs_are_pooled_only_with_a_warning():
    records = [record("a", "x", 4), record("a", "x", 1, imbalance_bound=0.5)]
    with pytest.warns(pm.InputWarning, match="imbalances 0.03, 0.5 are pooled"):
        assert pm.bench.summarize(records)[0]["cost"] == pytest.approx(2)
    rows = pm.bench.summarize(records, by=["imbalance"])
    assert [(row["imbalance"], round(row["cost"])) for row in rows] == [(0.03, 4), (0.5, 1)]
    with pytest.warns(pm.InputWarning, match="unlike settings"):
        pm.bench.summarize([record("a", "x", 1), record("a", "y", 1, settings={"preset": "eco"})])
    with pytest.warns(pm.InputWarning, match="an older partmap repaired"):
        pm.bench.summarize([record("a", "x", 1, settings={"backend": "metis", "repair": False})])


def test_records_are_selected_as_a_sweep_names_things():
    machines = {"k=8": 8, "4:2 at 1:10": 8, "torus 4x4": 16, "uneven tree of 7 at 1:10": 7}
    records = [record(e, "g", 1, machine=m) for e in ("kaffpa:eco", "metis") for m in machines]

    def found(**wanted):
        return [own["machine"] for own in pm.bench.select(records, entrant="kaffpa:*", **wanted)]

    assert found(k=[8, 7]) == [name for name, k in machines.items() if k != 16]
    assert found(machine=["4:2", "torus:4x4"], imbalance="0.03") == ["4:2 at 1:10", "torus 4x4"]
    for wanted, text in ({"k": 9}, "no record has the k 9"), ({"k": 7, "machine": 8}, "at once"):
        with pytest.raises(pm.InputError, match=text):
            found(**wanted)


def test_released_records_have_every_report():
    paths = list(ROOT.glob("tests/release/*/files/records.jsonl"))
    assert paths
    for path in paths:
        records = pm.bench.read_records(path)
        assert pm.bench.summarize(records, by=["k", "graph"])[0]["k"] > 1
        assert "textbf" in pm.bench.latex_table(records)


def test_the_latex_table_has_the_spread_and_the_best_balanced_in_bold():
    costs = {"base": (10, 14), "best": (10, 12), "cheat": (5, 7)}
    records = [
        record(name, "a_1", own[seed], "unbalanced" if name == "cheat" else "ok", seed=seed)
        for name, own in costs.items()
        for seed in range(2)
    ]
    records += [record("base", "b", 3), record("best", "b", 1, "unsupported")]
    records += [record("cheat", "b", 1, "timeout")]
    rows = [line.split(" & ") for line in pm.bench.latex_table(records, "base").splitlines()]
    assert rows[4][:4] == [r"a\_1", "2", r"12.0 $\pm$ 2.8", r"\textbf{11.0} $\pm$ 1.4"]
    assert rows[4][4].startswith(r"6 $\pm$ 1.41$^{\dagger}$")
    assert rows[5][2:] == [r"\textbf{3}", "n/a", r"failed \\"]


def test_an_entrant_that_lacks_a_seed_is_marked_and_not_bold():
    records = [record("a", "g", 100), record("a", "g", 200, seed=1), record("b", "g", 120)]
    records.append(record("b", "g", 1, imbalance_bound=0.5))  # where the baseline never ran
    assert r"\textbf{150.0} $\pm$ 70.7 & 120.0$^{*}$" in pm.bench.latex_table(records, "a")


def crowd():
    """Fifteen entrants, of which several tie."""
    rng = np.random.default_rng(0)
    return [
        record(f"entrant-{i}:long-name", graph, 100 + i // 3 * rng.random())
        for i in range(15)
        for graph in range(9)
    ]


def test_a_wide_table_comes_in_parts_that_name_every_entrant_once():
    text = pm.bench.latex_table(crowd())
    assert re.findall(r"entrant-(\d+)", text) == list(map(str, range(15)))
    assert max(line.count("&") for line in text.splitlines()) <= 5


def test_fifteen_entrants_differ_without_colour_and_no_label_hides_another():
    profile, tradeoff = pm.bench.plot_profile(crowd()), pm.bench.plot_tradeoff(crowd())
    assert (
        len({(line.get_marker(), str(line._unscaled_dash_pattern)) for line in profile.lines}) == 15
    )
    assert max(min(matplotlib.colors.to_rgb(line.get_color())) for line in profile.lines) < 0.5
    for ax, names in (profile, profile.get_legend().texts), (tradeoff, tradeoff.texts):
        ax.figure.draw_without_rendering()
        low, high = ax.get_xlim()
        ticks = [own for own in ax.get_xticklabels() if low <= own.get_position()[0] <= high]
        boxes = [matplotlib.text.Text.get_window_extent(text) for text in (*names, *ticks)]
        assert len(names) == 15 and len(ticks) >= 3
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
        assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
