import csv
import errno
import json
import os
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import qnoise as qn
from qnoise.results import files
from qnoise.results.plot import draw_result
from tests.command import QUICK, command, dimer, table

NAMES = ["=1+1", "$\\frac{$", "[/bold] <b>", "_hidden", '-a,"b"']


@pytest.fixture(scope="module")
def result():
    return qn.run(dimer(units={"energy": "rad/ns", "time": "ns"}), shots=20, density=True, **QUICK)


def test_saved_files_hold_every_digit(result, tmp_path):
    result.save(tmp_path)
    loaded = qn.Result.load(tmp_path)
    assert loaded.to_dict() == result.to_dict()
    np.testing.assert_array_equal(loaded.density, result.density)
    rows = list(csv.DictReader((tmp_path / "populations.csv").read_text().splitlines()))
    for column, curves in {"P1": result.mean, "P1_stderr": result.stderr, "P1_bias": result.bias}.items():
        assert [float(row[column]) for row in rows] == curves["P1"].tolist()
    assert (tmp_path / "populations.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(qn.InputError, match="--overwrite"):
        result.save(tmp_path)


def test_the_three_errors_are_reported_apart(result):
    parts = table(result.trajectory_error) ** 2 + table(result.shot_error) ** 2
    np.testing.assert_allclose(parts, table(result.stderr) ** 2, atol=1e-15)
    assert result.bias_method == "exact"
    for printed in (repr(result), result._repr_html_()):
        assert all(
            word in printed for word in ("trajectories 0.0", "shots 0.0", "step bias", "(exact)", "Agrees")
        )


def test_the_plot_has_its_parts_and_units(result):
    curves, residuals = draw_result(result, Figure()).axes
    assert (curves.get_ylabel(), residuals.get_xlabel()) == ("population", "time (ns)")
    drawn = [line.get_ydata().tolist() for line in curves.lines]
    for curve in (result.mean["P1"], result.reference["P1"], result.samples["P1"][0]):
        assert curve.tolist() in drawn
    assert (result.mean["P0"] - result.reference["P0"]).tolist() == residuals.lines[0].get_ydata().tolist()


def test_names_stay_plain_text(tmp_path):
    model = dimer(observables=dict.fromkeys(NAMES, "P0"), name="../$x_$ [red]")
    result = qn.run(model, out=tmp_path, trajectories=20, **QUICK)
    header = next(csv.reader((tmp_path / "populations.csv").read_text().splitlines()))
    assert header[1:6] == ["'=1+1", *NAMES[1:4], "'" + NAMES[4]]
    assert all(name in repr(result) for name in [*NAMES, model.name])
    assert "<b>" not in result._repr_html_()
    legend = draw_result(result, Figure()).axes[0].get_legend()
    assert "_hidden" in [text.get_text() for text in legend.texts]


def test_a_stored_file_cannot_steer_the_terminal(result):
    assert "\\x1b[2J" in repr(replace(result, name="\x1b[2J", notes=("\x1b]0;title\x07",)))
    assert "\x1b" not in repr(replace(result, name="\x1b[2J", notes=("\x1b]0;title\x07",)))
    assert "\x1b" not in command("run", "\x1b[2J.toml").err


def test_a_full_disk_leaves_the_earlier_result_whole(result, tmp_path, monkeypatch):
    result.save(tmp_path)
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    room = iter([True, True, False])

    def fsync(_):
        if not next(room):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(qn.RunError, match="No space"):
        replace(result, name="later").save(tmp_path, overwrite=True)
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_folder_in_use_is_refused(result, tmp_path):
    with files.lock_folder(tmp_path), pytest.raises(qn.RunError, match="Another process"):
        result.save(tmp_path)


@pytest.mark.parametrize("key", ["times", "observables", "verdict"])
@pytest.mark.parametrize("value", ["text", [1.0], {"a": 1}])
def test_a_damaged_result_gets_a_message(result, tmp_path, key, value):
    (tmp_path / "result.json").write_text(json.dumps(result.to_dict() | {key: value}))
    outcome = command("plot", tmp_path)
    assert outcome.status == 2 and "damaged" in outcome.err


@pytest.mark.parametrize("method", [{"backend": "native"}, {"method": "sle"}])
@pytest.mark.parametrize("size", [{"levels": 4}, {"qubits": 2}])
def test_the_density_matrix_of_a_pure_state(size, method):
    from scipy.linalg import expm

    rng = np.random.default_rng(3)
    matrix = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
    hamiltonian = matrix + matrix.conj().T
    model = qn.Model(hamiltonian, initial=[0, 1, 0, 0], times=[0.1], **size)
    state = expm(-0.1j * hamiltonian)[:, 1]
    found = qn.run(model, density=True, trajectories=1, **method)
    np.testing.assert_allclose(found.density[0], np.outer(state, state.conj()), atol=2e-3)
    np.testing.assert_allclose(qn.solve(model, density=True).density, found.density, atol=2e-3)
    assert list(found.mean) == list(model.observables)


def test_saving_over_a_run_leaves_nothing_of_it_to_resume(tmp_path):
    qn.run(dimer(), trajectories=20, out=tmp_path, **QUICK)
    qn.run(dimer(rate=2, name="later"), trajectories=20, **QUICK).save(tmp_path, overwrite=True)
    with pytest.raises(qn.InputError, match=r"run\.json"):
        qn.resume(tmp_path, trajectories=40)
    assert qn.Result.load(tmp_path).name == "later"


def test_no_heading_stands_twice(tmp_path):
    qn.run(dimer(observables={"t": "P0", "t_stderr": "P1"}), trajectories=20, out=tmp_path, **QUICK)
    headings = (tmp_path / "populations.csv").read_text().partition("\n")[0].split(",")
    assert headings[:4] == ["t", "t_", "t_stderr", "t_stderr_"]
    assert len(set(headings)) == len(headings)


def test_warnings_point_at_the_users_line():
    with pytest.warns(qn.QnoiseWarning) as caught:
        qn.run(dimer(), trajectories=3, **QUICK)
        qn.sweep("haken-strobl", {"noise.0.rate": [1]}, trajectories=3, **QUICK)
    assert len(caught) == 2 and {each.filename for each in caught} == {__file__}
