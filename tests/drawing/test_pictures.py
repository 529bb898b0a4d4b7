import io
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.text import Annotation
from scipy.spatial.distance import pdist

import penny_locc as locc
from penny_locc.api.problem import Problem
from penny_locc.drawing import network_html, protocol_html
from penny_locc.drawing.layout import spots_of
from penny_locc.drawing.network_picture import MAX_ROOMY_PARTIES, network_figure
from penny_locc.drawing.network_text import describe_network
from penny_locc.drawing.protocol_picture import protocol_figure

NETWORKS = Path(__file__).parents[2] / "networks"
ODD = ["$\\nonsense{$", "<b>Zoë</b>", "no"]


def odd_network():
    noise = [{"channel": "amplitude_damping", "gamma": 0.2, "at": ODD[1]}]
    return locc.Network.from_dict(
        {
            "parties": {ODD[0]: {"gate_error": 0.01}, ODD[1]: {"t1": 0.5}, ODD[2]: None},
            "links": [
                {"between": ODD[:2], "state": "bell", "noise": noise, "length": 3},
                {"between": ODD[:2], "state": "isotropic", "fidelity": 0.9},
                {"between": ODD[1::-1], "state": "isotropic", "fidelity": 0.9},
                {"between": ODD, "state": "ghz"},
            ],
            "classical_channels": [{"from": ODD[0], "to": ODD[1]}],
            "classical_error": 0.02,
        }
    )


def texts(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=20)
    return [text.get_text() for text in figure.axes[0].texts]


def test_the_text_names_states_fidelities_noise_and_channels():
    text = " ".join(describe_network(odd_network()).split())
    for part in (
        "2 × isotropic, F=0.9",
        f"amplitude_damping gamma=0.2 at {ODD[1]}, F=0.897214, 3 km",
        "ghz, F=1",
        "gate_error=0.01",
        "t1=0.5 s",
        f"classical channels: {ODD[0]} → {ODD[1]}; a bit flips with probability 0.02",
    ):
        assert part in text


@pytest.mark.parametrize("path", sorted(NETWORKS.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_ready_network_shows_its_parties_and_fidelities(path):
    network = locc.Network.load(path)
    shown = texts(network_figure(network))
    digits = 6 if len(network.parties) <= MAX_ROOMY_PARTIES else 3
    assert set(map(network.label, network.parties)) <= set(shown)
    assert all(f"F={link.fidelity:.{digits}g}" in " ".join(shown) for link in network.links)


def test_names_stay_text_in_images(tmp_path):
    network = odd_network()
    protocol = Problem.of(None, network, locc.Distill(ODD[:2])).protocol("dejmps")
    assert set(ODD) <= set(texts(network_figure(network)))
    assert set(ODD[:2]) <= set(texts(protocol_figure(protocol)))
    assert locc.draw(protocol, tmp_path / "new" / "protocol.svg") == protocol.draw()
    tags = {
        element.tag.rpartition("}")[2] for element in ElementTree.parse(tmp_path / "new/protocol.svg").iter()
    }
    assert "b" not in tags


def test_each_message_is_an_arrow_from_the_sender_to_the_receiver():
    protocol = Problem.of(None, NETWORKS / "swap.yaml", locc.Swap(["alice", "bob"])).protocol("swap")
    arrows = [text for text in protocol_figure(protocol).axes[0].texts if isinstance(text, Annotation)]
    assert len(arrows) == 2
    assert all(arrow.xy[1] < arrow.xyann[1] for arrow in arrows)


def test_draw_writes_an_image_and_refuses_what_it_cannot_draw(tmp_path):
    network = locc.Network.load(NETWORKS / "two_pairs.yaml")
    assert locc.draw(network, tmp_path / "network.PNG") == locc.draw(network)
    assert (tmp_path / "network.PNG").read_bytes().startswith(b"\x89PNG")
    assert locc.draw(locc.Protocol("idle", ()), tmp_path / "idle.pdf")
    with pytest.raises(locc.InputError, match=r"\.png, \.svg or \.pdf"):
        locc.draw(network, tmp_path / "network.txt")
    with pytest.raises(locc.InputError, match="a Network or a Protocol"):
        locc.draw(3)


def test_a_heralded_link_shows_its_fidelity_and_herald_probability():
    link = {"between": ["a", "b"], "state": "single_click", "alpha": 0.1, "length": 50}
    network = locc.Network.from_dict({"parties": ["a", "b"], "links": [link]})
    for text in (locc.draw(network), " ".join(texts(network_figure(network)))):
        assert "F=0.914459" in text and "heralds 0.0622456" in text  # 2αη − (αη)², with η = 10^−0.5
    assert "<td>0.914459</td><td>50</td><td>0.0622456</td>" in network_html(network)


def test_a_map_follows_its_coordinates_and_no_two_cities_overlap():
    network = locc.Network.load(NETWORKS / "surfnet.graphml", default_link="bell")
    spots = spots_of(network, 1.0, (0.8, 0.4))
    drawn = np.array([spots[party] for party in network.parties])
    given = np.array([network.position(party) for party in network.parties])
    assert all(np.corrcoef(drawn[:, axis], given[:, axis])[0, 1] > 0.98 for axis in (0, 1))
    assert pdist(drawn / (0.8, 0.4), "chebyshev").min() > 0.95


def test_a_notebook_gets_pictures_and_no_markup_from_names():
    network = odd_network()
    protocol = Problem.of(None, network, locc.Distill(ODD[:2])).protocol("dejmps")
    for page, images in ((network_html(network), 1), (protocol_html(protocol), 2)):
        assert page.count("<img ") == images and "<b>" not in page
