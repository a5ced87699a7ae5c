import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import qnoise as qn
from qnoise.results.plot import draw_result
from tests.command import QUICK, dimer, table


def chain(sites, times=(0, 0.5, 1), **more):
    hopping = np.eye(sites, k=1) + np.eye(sites, k=-1)
    return qn.Model(hopping, qn.White("sites", rate=0.2), initial=sites - 1, times=times, **more)


@pytest.fixture(scope="module")
def long_chain():
    return qn.solve(chain(40))


@pytest.fixture(scope="module")
def sampled():
    return qn.run(dimer(units={"time": "ns"}), trajectories=20, density=True, **QUICK)


def test_the_table_shows_the_observables_that_move(long_chain):
    assert "P39" in repr(long_chain) and "P37" in repr(long_chain)
    assert "P0 " not in repr(long_chain) and "P32" not in repr(long_chain)
    assert "P38" in repr(qn.solve(chain(12, [1.0], observables={f"P{27 + i}": f"P{i}" for i in range(12)})))


def test_many_sites_get_a_map_unless_lines_are_asked_for(long_chain):
    mesh = draw_result(long_chain, Figure()).axes[0].collections[0]
    np.testing.assert_array_equal(mesh.get_array(), table(long_chain.mean).T)
    for choice in {"kind": "lines"}, {"observables": ["P39", "P0"]}:
        lines = draw_result(long_chain, Figure(), **choice).axes[0].lines
        assert long_chain.mean["P39"].tolist() in [line.get_ydata().tolist() for line in lines]


def test_a_map_has_residuals_and_uncorrected_values(sampled):
    raw = {name: 0.9 * curve for name, curve in sampled.mean.items()}
    panels = draw_result(replace(sampled, raw_mean=raw), Figure(), kind="map").axes[:3]
    wanted = table(sampled.mean), table(sampled.mean) - table(sampled.reference), table(raw)
    for panel, values in zip(panels, wanted, strict=True):
        np.testing.assert_array_equal(panel.collections[0].get_array(), values.T)


def test_a_single_time_is_drawn_against_the_site():
    result = qn.solve(chain(12, [1.0]))
    dots = draw_result(result, Figure()).axes[0].lines[0]
    assert dots.get_xydata().tolist() == [[site, result.mean[f"P{site}"][0]] for site in range(12)]


def test_a_reference_has_the_hue_of_its_observable(sampled):
    lines = draw_result(sampled, Figure()).axes[0].lines
    colours = {tuple(line.get_ydata()): np.array(to_rgb(line.get_color())) for line in lines}
    for name in sampled.mean:
        mean, reference = (colours[tuple(curves[name])] for curves in (sampled.mean, sampled.reference))
        np.testing.assert_allclose(reference / reference.max(), mean / mean.max())


def test_plot_draws_in_the_axes_that_it_is_given(sampled):
    figure = Figure(figsize=(3, 2))
    left, right = figure.subplots(1, 2)
    assert sampled.plot(ax=left) is figure
    assert left.get_xlabel() == "time (ns)" and left.lines and not right.lines
    sampled.plot(ax=[None, right])
    assert right.get_ylabel() == "mean − reference"
    assert len(figure.axes) == 2 and figure.get_size_inches().tolist() == [3, 2]


@pytest.mark.parametrize("bad", [{"ax": 3}, {"ax": []}, {"ax": [None]}, {"kind": "pie"}])
def test_plot_refuses_what_it_cannot_use(sampled, bad):
    with pytest.raises(qn.InputError, match=next(iter(bad))):
        sampled.plot(**{"ax": Figure().subplots()} | bad)


def test_the_table_and_the_dataset_hold_the_curves(sampled):
    columns = sampled.table
    assert list(columns) == ["time", "observable", "mean", "stderr", "reference", "bias"]
    row = [cells[4] for cells in columns.values()]
    assert row[:4] == [0.5, "P1", sampled.mean["P1"][1], sampled.stderr["P1"][1]]
    data = sampled.to_xarray()
    assert data["stderr"].sel(observable="P1", time=0.5) == row[3] and data.time.units == "ns"
    np.testing.assert_array_equal(data["samples"].sel(observable="P1"), sampled.samples["P1"])
    np.testing.assert_array_equal(data["density"], sampled.density)


def test_a_dataset_can_be_saved(sampled, tmp_path):
    data = replace(sampled, density=None, settings={"seed": 2**47}).to_xarray()
    data.to_netcdf(tmp_path / "result.nc")
    assert xarray.load_dataset(tmp_path / "result.nc").identical(data)


def test_a_missing_xarray_is_explained(sampled, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(qn.RunError, match=r"pip install.*xarray"):
        sampled.to_xarray()


@pytest.mark.parametrize(
    ("times", "scale"),
    [
        (np.geomspace(0.01, 10, 9), "log"),
        ([0, *np.geomspace(0.01, 10, 9)], "symlog"),
        (np.linspace(0, 10, 101), "linear"),
        ([0.001, *range(1, 10)], "linear"),
    ],
)
@pytest.mark.parametrize("kind", ["lines", "map"])
def test_the_time_axis_follows_the_spacing(times, scale, kind):
    panel = Figure().subplots()
    qn.solve(qn.Model("X0", initial=["0"], times=times)).plot(kind=kind, ax=panel)
    assert panel.get_xscale() == scale


def test_axes_name_what_they_show():
    observables = {f"Z{k}": f"Z{k}" for k in range(9)}
    result = qn.solve(qn.Model("X0", initial=["0"] * 9, times=[0, 1], observables=observables))
    lone, sites = (Figure().subplots() for _ in range(2))
    result.plot(["Z3"], ax=lone)
    colours = result.plot(ax=sites).axes[-1]
    assert [each.get_ylabel() for each in (lone, sites, colours)] == ["Z3", "site", "Z at each site"]


@pytest.mark.parametrize(
    ("backend", "stays"), [("module://matplotlib_inline.backend_inline", False), ("agg", True)]
)
def test_a_figure_that_a_notebook_has_shown_is_not_shown_again(backend, stays, sampled, monkeypatch):
    pyplot.switch_backend("agg")
    figure = sampled.plot()
    assert pyplot.fignum_exists(figure.number)
    monkeypatch.setattr("matplotlib.get_backend", lambda: backend)
    figure._repr_html_()
    assert pyplot.fignum_exists(figure.number) == stays
    pyplot.close("all")
