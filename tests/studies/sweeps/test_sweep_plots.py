import numpy as np

import femphase as fp
from femphase.studies.sweeps.table import FAILED_ROW


def table_with_trouble():
    values = [1, 2, 3, 4, 5, 6]
    rows = [
        FAILED_ROW | {"period": 10 + w, "dofs": 9, "converged": w != 2, "isochron": [[0, 0], [5, w]]}
        for w in values
    ]
    rows[3] = rows[5] = FAILED_ROW | {"failure": "There is no rhythm."}
    return fp.SweepTable([{"w": w} for w in values], rows, ("x", "y"))


def test_the_curve_marks_failed_and_unconverged_points():
    ax = table_with_trouble().plot()
    marks = {line.get_label(): list(line.get_xdata()) for line in ax.lines[1:]}
    assert marks == {"not converged": [2], "failed": [4, 6]}
    assert ax.get_xlim()[1] > 6 and ax.get_ylim()[0] > 10
    assert np.isnan(table_with_trouble().plot(column="dofs").lines[0].get_ydata()[3])


def test_the_isochrons_mark_them_too():
    ax = table_with_trouble().plot_isochrons()
    curves = ax.collections[0]
    assert [dashes is not None for _, dashes in curves.get_linestyle()] == [False, True, False, False]
    assert list(curves.colorbar.ax.lines[0].get_ydata()) == [4, 6] and curves.norm.vmax == 6
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["not converged", "failed"]
