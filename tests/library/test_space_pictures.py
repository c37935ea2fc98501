"""Pictures of members in space and on their graph: what is drawn, where, and in which colour."""

import base64
import io
import pickle
import re

import networkx as nx
import numpy as np
import pytest
from matplotlib.colors import to_rgba
from PIL import Image

from habm import (
    At, Entity, Flow, Links, Mode, Network, On, Param, Population, Stock, create, destroy, index,
    simulate,
)  # fmt: skip
from habm.library import Body, Cell, Space, ring

WELL, ILL = to_rgba("C0"), to_rgba("C1")
RECORD = ["people.x", "people.y", "people.mode"]


class Person(Entity):
    x, y = Stock(1 + 2 * index), Stock(1)
    body = Body(x, y, velocity=(0, 1))
    wealth, team = Param(10 * index), Param("_$a$ <b>")
    well, ill = Mode(), Mode()
    fall = well.to(ill, At(index + 0.5))


class Town(Network, until=2):
    people = Population(Person(), size=4)
    space = Space(people, size=(8, 7), walls="wrap")
    close = space.near(people, 2.1)
    friends = Links(people, ring(1, directed=True))


class Changing(Town):
    replace = On(At(1.2), do=[destroy(Town.people[0]), create(Town.people, x=4, y=6)])


def dots(figure):
    found = figure.axes[0].collections[-1]
    return found.get_offsets().tolist(), [tuple(colour) for colour in found.get_facecolor()]


def key(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_end_needs_no_recording_and_survives_pickling(tmp_path):
    run = pickle.loads(pickle.dumps(simulate(Town)))
    figure = run.plot_space(path=tmp_path / "town.png")
    assert dots(figure) == ([[1, 3], [3, 3], [5, 3], [7, 3]], [ILL, ILL, WELL, WELL])
    assert key(figure) == ["well", "ill"]
    assert (figure.axes[0].get_xlim(), figure.axes[0].get_ylim()) == ((0, 8), (0, 7))
    assert Image.open(tmp_path / "town.png").format == "PNG"


def test_an_earlier_time_shows_those_who_were_there():
    run = simulate(Changing, dt=0.25, record=RECORD)
    assert dots(run.plot_space(time=1.05)) == (
        [[1, 2], [3, 2], [5, 2], [7, 2]], [ILL, WELL, WELL, WELL],
    )  # fmt: skip
    points, colours = dots(run.plot_space(time=1.75))
    np.testing.assert_allclose(points, [[3, 2.75], [5, 2.75], [7, 2.75], [4, 6.55]])
    assert colours == [ILL, WELL, WELL, WELL]


def test_what_to_record_is_spelt_out(tmp_path):
    with pytest.raises(KeyError) as missing:
        simulate(Town).animate(tmp_path / "town.gif", colour="wealth")
    advice = re.findall(r"'(.+?)'", str(missing.value).partition("record=")[2])
    assert advice == ["*", "people.x", "people.y", "people.wealth"]
    simulate(Town, record=advice).animate(tmp_path / "town.gif", colour="wealth", frames=2)


def test_numbers_get_a_scale_and_strings_stay_text():
    run = simulate(Town)
    figure = run.plot_space(colour="wealth")
    assert figure.axes[1].get_ylim() == (0, 30) and len(set(dots(figure)[1])) == 4
    figure = run.plot_space(colour="people.team")
    assert key(figure) == ["people.team = _$a$ <b>"]
    assert not figure.legends[0].get_texts()[0].get_parse_math()


def test_a_link_across_the_seam_leaves_by_both_sides():
    lines = simulate(Town).plot_space(links="close").axes[0].collections[0].get_segments()
    assert sorted(sorted(line[:, 0]) for line in lines) == [[-1, 1], [1, 3], [3, 5], [5, 7], [7, 9]]


def test_cells_are_drawn_row_by_row_from_the_bottom():
    class Patch(Cell):
        green, bare = Mode(), Mode()
        graze = green.to(bare, At(1), only_if=(Cell.column == 2) & (Cell.row == 0))

    class Field(Network):
        patches = Population(Patch(), size=6)
        space = Space(size=(6, 4), cells=patches, cell_size=2)

    run = simulate(Field, 2, record="patches.mode")
    for time, bare in (0.5, []), (2, [[0, 2]]):
        [image] = run.plot_space(time=time).axes[0].images
        pixels = image.get_array()
        assert np.argwhere((pixels != pixels[1, 0]).any(axis=2)).tolist() == bare
        assert (image.origin, list(image.get_extent())) == ("lower", [0, 6, 0, 4])


def test_one_entity_with_its_own_names_for_the_axes():
    class Boat(Entity):
        east, north = Stock(0), Param(5)
        sailing = Flow(2, target=east)

    run = simulate(Boat, 4, dt=1)
    assert dots(run.plot_space(x="east", y="north", time=1))[0] == [[2, 5]]
    with pytest.raises(KeyError, match="with x= and y="):
        run.plot_space()


def test_a_population_that_has_died_out_can_be_drawn(tmp_path):
    class Doomed(Town):
        end = On(At(1), do=destroy(Town.people))

    run = simulate(Doomed, record=RECORD)
    assert dots(run.plot_space(links="close"))[0] == dots(run.plot_graph("friends"))[0] == []
    run.animate(tmp_path / "doomed.gif", frames=3)


def test_a_graph_is_coloured_by_the_member_at_each_node():
    def in_a_row(graph):
        return {node: (node, 0) for node in graph}

    run = simulate(Changing, dt=0.5, record="people.mode")
    assert dots(run.plot_graph("friends", layout=in_a_row)) == (
        [[1, 0], [2, 0], [3, 0], [4, 0]], [ILL, WELL, WELL, WELL],
    )  # fmt: skip
    earlier = run.plot_graph("friends", layout=in_a_row, time=1)
    assert dots(earlier) == ([[1, 0], [2, 0], [3, 0]], [WELL] * 3)
    assert len(np.unique(dots(run.plot_graph("friends"))[0], axis=0)) == 4


def height_of_dots(image):
    """Leaves out the key, on the right."""
    pixels = np.asarray(image.convert("RGB"), dtype=int)[:, : image.width * 7 // 10]
    return image.height - np.nonzero(np.ptp(pixels, axis=2) > 80)[0].mean()


def test_a_gif_moves_evenly(tmp_path):
    simulate(Town, 4, dt=0.1, record=RECORD).animate(tmp_path / "town.gif", frames=5, fps=4)
    with Image.open(tmp_path / "town.gif") as gif:
        heights = [height_of_dots(gif.seek(n) or gif) for n in range(gif.n_frames)]
        assert (gif.n_frames, gif.info["duration"]) == (5, 250)
    assert np.diff(heights).min() > 40 and np.ptp(np.diff(heights)) < 2


def test_a_page_stands_alone_and_keeps_text_as_text(tmp_path):
    name = "</title><script>alert(1)</script>$x$"
    run = simulate(type(name, (Town,), {}, time_unit='"><i>'), record=RECORD)
    run.animate(tmp_path / "town.html", "friends", layout=nx.circular_layout, frames=3)
    page = (tmp_path / "town.html").read_text()
    sources = re.findall(r'src="(.*?),(.*?)"', page)
    assert [kind for kind, _ in sources] == ["data:image/png;base64"] * 3
    assert len({Image.open(io.BytesIO(base64.b64decode(s))).tobytes() for _, s in sources}) == 3
    assert page.count("<script>") == 1 and "<i>" not in page and "http:" not in page


@pytest.mark.parametrize(
    "ask, message",
    [
        (lambda run: run.plot_space("peple"), "Did you mean 'people'"),
        (lambda run: run.plot_space(colour="welth"), "Did you mean 'people.wealth'"),
        (lambda run: run.plot_space(colour="ill"), "or by 'mode'"),
        (lambda run: run.plot_space(time=9), "from 0 to 2, not 9"),
        (lambda run: run.plot_space(time=1, links="close"), "only its last links"),
        (lambda run: run.plot_space(path="town.gif"), ".png, .svg, .pdf"),
        (lambda run: run.plot_graph("freinds"), "Did you mean 'friends'"),
        (lambda run: run.animate("town.mp4"), ".gif or .html"),
        (lambda run: run.animate("town.gif", frames=10**6), "from 2 to 1000"),
        (lambda run: run.animate("town.gif", fps=0), "fps="),
    ],
)
def test_what_cannot_be_drawn_is_refused(ask, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((KeyError, ValueError), match=message):
        ask(simulate(Town, record=RECORD))
    assert not list(tmp_path.iterdir())


def test_cells_have_borders():
    class Plain(Network):
        cells = Population(Cell(), size=6)
        space = Space(size=(6, 4), cells=cells, cell_size=2)

    upright, level = simulate(Plain, 1).plot_space().axes[0].collections[1:]
    assert [line[0, 0] for line in upright.get_segments()] == [0, 2, 4, 6]
    assert [line[0, 1] for line in level.get_segments()] == [0, 2, 4]
