import sys
from xml.etree import ElementTree

import pytest

from regrade.charts.figure import new_figure, save
from regrade.errors import InputError


def test_text_is_neither_mathematics_nor_markup(tmp_path):
    figure = new_figure(2, 1)
    figure.text(0, 0, "$\\nonsense{$ <b>&\x07変")
    save(figure, tmp_path / "a.svg")
    assert "$\\nonsense{$ <b>& 変" in ElementTree.parse(tmp_path / "a.svg").getroot().itertext()


@pytest.mark.parametrize(("name", "cause"), [("a.pdf", "must end in .svg or .png"), ("no/a.png", "cannot be written")])
def test_a_bad_name(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        save(new_figure(1, 1), tmp_path / name)


def test_without_matplotlib_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(InputError, match=r"regrade\[charts\]"):
        new_figure()
