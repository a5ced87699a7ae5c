from matplotlib.figure import Figure

from tools import paper_figures


def test_the_emission_figure_shows_unnormalised_trajectories_and_their_mean():
    figure = Figure()
    paper_figures.spontaneous_emission(figure, 400)
    *single, ground, _, exact, _ = (line.get_ydata() for line in figure.axes[0].lines)
    assert max(curve.max() for curve in single) > 1.5
    assert abs(ground - exact).max() < 0.25 < exact[-1]
