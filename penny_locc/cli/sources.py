"""What `draw` and `export` are given: a network, an experiment, a saved protocol or a run."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

import penny_locc.protocol
from penny_locc import api, tracking
from penny_locc.errors import InputError
from penny_locc.network import GRAPH_SUFFIXES, Network
from penny_locc.reading.documents import read_document
from penny_locc.reading.fields import read_mapping
from penny_locc.reading.messages import warn
from penny_locc.reading.notes import Say, collecting
from penny_locc.reading.placeholders import filled_network
from penny_locc.studies.experiment import read_experiment
from penny_locc.studies.references import Resolver
from penny_locc.studies.variables import assignments, label
from penny_locc.tracking.tracker import RUN_ID, RUN_PREFIX

Kind = Literal["network", "experiment", "protocol", "run"]


def kind_of(source: str, changes: Mapping[str, object]) -> Kind:
    kind: Kind = "network"
    if source.startswith(RUN_PREFIX) or (RUN_ID.fullmatch(source) and not os.path.exists(source)):
        kind = "run"
    elif Path(source).suffix.lower() not in GRAPH_SUFFIXES:
        with collecting():  # it is read again, and warns then
            keys = read_mapping(read_document(source), source).keys()
        if keys & {"steps", "format"}:
            kind = "protocol"
        elif keys & {"task", "network"}:
            kind = "experiment"
    if changes and kind in ("run", "protocol"):
        raise InputError(f"{source}: a saved protocol has nothing to set. Remove --set.")
    return kind


def saved_protocol(source: str, kind: Kind) -> penny_locc.protocol.Protocol:
    return tracking.load_run(source) if kind == "run" else penny_locc.protocol.Protocol.load(source)


def network_file(source: str, changes: Mapping[str, object]) -> Network:
    """`changes` give the file's variables, and its `default_link` and `default_party`."""
    is_graph = Path(source).suffix.lower() in GRAPH_SUFFIXES
    document = {} if is_graph else read_document(source)
    point = assignments({"network": document}, changes, source)[0]
    used: set[str] = set()
    defaults = {k: v for k, v in point.variables.items() if k in ("default_link", "default_party")}
    if is_graph:
        network = Network.load(source, **defaults)
    else:
        content = filled_network(document, point.variables, used, source)
        content |= {key: value for key, value in defaults.items() if key not in used}
        network = Network.from_dict(content, base=Path(source).parent, where=source)
    for name in [*point.variables, *map(".".join, point.paths)]:
        if name not in (*used, *defaults):
            raise InputError(f'{source}: --set {name}: the network holds no "${name}". Remove it.')
    return network


def first_point(
    source: str, changes: Mapping[str, object], say: Say
) -> tuple[Network, penny_locc.protocol.Protocol | None]:
    """An experiment's network, and its protocol unless that is yet to be learned."""
    job, *others = read_experiment(source, changes).jobs
    if others:
        say(f"This is the first of {len(others) + 1} points. Choose another with --set.")
    if job.asked and not job.asked.question.retrain:
        question = job.asked.question
        setting = {span.name: span.at(0.5) for span in question.spans} | next(question.members())
        say(f"This is the network at {label(setting)}. Choose another with --set.")
    for note in job.notes:
        warn("", note)
    network, task = job.problem()
    if job.protocol == "learn":
        say("The protocol is yet to be learned. Run the experiment, then draw the file that it saves.")
        return network, None
    if isinstance(resolved := Resolver().resolve(job.protocol, network, task), str):
        return network, api.Problem.of(None, network, task).protocol(resolved)
    return network, penny_locc.protocol.Protocol.from_dict(resolved)
